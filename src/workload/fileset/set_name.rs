//! The name under which a later run finds a set again. It is part of the set's format.

use crate::data::Fill;
use crate::workload::Workload;
use crate::workload::call::Stamping;
use crate::workload::random::scramble;

/// The name of the set's top directory. Workloads share it only if they need the same files.
pub fn set_name(workload: &Workload, fill: Fill) -> String {
    format!("set-{fill}-{:016x}", set_hash(workload, fill))
}

/// The like for one rank's part of a set. It has the same form, so every release can remove it.
pub fn part_name(workload: &Workload, fill: Fill, rank: u32, ranks: u32) -> String {
    let seat = scramble(u64::from(ranks) << 32 | u64::from(rank));
    format!("set-{fill}-{:016x}", scramble(set_hash(workload, fill) ^ seat))
}

/// What tells a set from others with the same tree.
#[derive(Clone, Copy, Debug)]
pub struct SetIdentity<'a> {
    /// Each part of a blend has files of its own.
    pub blend_part: Option<&'a str>,
    pub stamping: Stamping,
}

impl SetIdentity<'_> {
    /// A verified set's name ends in so many random digits, from which its data follows. No two
    /// exports then hold the same data.
    const SALT_DIGITS: usize = 6;

    /// How the name starts, given the name that the plain set would have. Without `--verify` it is
    /// the whole name.
    pub fn stem(self, plain_name: &str) -> String {
        let SetIdentity { blend_part, stamping } = self;
        if blend_part.is_none() && stamping == Stamping::NONE {
            return plain_name.into();
        }
        let traits = [stamping.users.into(), stamping.is_verified.into()];
        let texts = [plain_name, blend_part.unwrap_or("")].into_iter().flat_map(str::bytes);
        let hash = texts
            .map(u64::from)
            .chain(traits)
            .fold(0, |hash, it| scramble(hash ^ it).wrapping_add(1));
        let mut name = format!("{}{hash:016x}", &plain_name[..plain_name.len() - 16]);
        name.truncate(name.len() - if stamping.is_verified { Self::SALT_DIGITS } else { 0 });
        name
    }

    /// The name of the set with this stem: one of the folder's `names`, or a new one.
    pub fn name(self, stem: &str, names: &[String], luck: u64) -> String {
        if !self.stamping.is_verified {
            return stem.into();
        }
        let is_it =
            |name: &&String| name.len() == stem.len() + Self::SALT_DIGITS && name.starts_with(stem);
        let salt = &format!("{luck:016x}")[..Self::SALT_DIGITS];
        names.iter().find(is_it).cloned().unwrap_or_else(|| format!("{stem}{salt}"))
    }

    /// The seed of a verified set's data.
    pub fn data_seed(name: &str) -> u64 {
        name.bytes().fold(0, |hash, byte| scramble(hash ^ u64::from(byte)).wrapping_add(1))
    }
}

fn set_hash(workload: &Workload, fill: Fill) -> u64 {
    let tree = &workload.tree;
    let mut traits = vec![f64::from(tree.depth), workload.file_bytes.mean()];
    for u in (0..256).map(|step| (f64::from(step) + 0.5) / 256.0) {
        traits.push(workload.file_bytes.quantile(u));
        for count in [&tree.files, &tree.dirs, &tree.symlinks] {
            traits.extend([count.at(u, 1.0), count.at(u, 1000.0)]);
        }
    }
    if fill == Fill::Data {
        traits.extend([workload.data.compression_ratio, workload.data.dedup_ratio]);
    }
    // Single precision hides the last bits, in which maths libraries differ.
    traits.iter().fold(0, |hash, &value| {
        scramble(hash ^ u64::from((value as f32).to_bits())).wrapping_add(1)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Op;
    use crate::workload::Dist;

    #[test]
    fn the_name_tells_sets_apart_but_not_mixes() {
        let spec97 = || Workload::preset("spec97").unwrap();
        let name = set_name(&spec97(), Fill::Data);
        let (mut other_mix, mut other_sizes, mut other_data) = (spec97(), spec97(), spec97());
        other_mix.ops[Op::Read] = 0.5;
        other_sizes.file_bytes = Dist::constant(4096.0);
        other_data.data.dedup_ratio = 2.0;
        assert_eq!(set_name(&other_mix, Fill::Data), name);
        assert_ne!(set_name(&other_sizes, Fill::Data), name);
        assert_ne!(set_name(&other_data, Fill::Data), name);
        assert_ne!(set_name(&spec97(), Fill::Sparse), name);
    }
}
