//! Changing a workload's parameters by name, for flags and a study's factors.

use super::notation::{self, Scale, parse_share, unknown};
use super::parameters::{OF_THE_WHOLE, PARAMS, SHORTHANDS, canonical, params_of, parse_op};
use super::{Count, Dist, Workload};
use crate::data::units::printable;
use crate::data::{Failure, PerOp};

const FILES_PER_RATE: &str = "files_per_rate";
const PART: &str = "part.";

impl Workload {
    /// Whether [`Workload::set`] knows this name.
    pub fn has_parameter(key: &str) -> bool {
        let key = canonical(key);
        if let Some((_, own)) = key.strip_prefix(PART).and_then(|rest| rest.split_once('.')) {
            return own == "share" || Workload::has_parameter(own);
        }
        let is_op = key.strip_prefix("ops.").is_some_and(|op| parse_op(op).is_ok());
        is_op || key == FILES_PER_RATE || !params_of(&key).is_empty()
    }

    /// Whether the parameter says which files there are, or how large.
    pub fn shapes_files(key: &str) -> bool {
        let key = canonical(key);
        // A part's name may hold dots.
        let is = |own: &str| key == own || key.ends_with(&format!(".{own}"));
        let keys = PARAMS.iter().map(|param| param.key).filter(|it| it.starts_with("tree."));
        keys.chain(["file.size", "file_size", FILES_PER_RATE]).any(is)
    }

    /// Those that [`Workload::set`] knows, but for the operations' shares.
    pub fn parameter_names() -> impl Iterator<Item = &'static str> {
        let flags = SHORTHANDS.iter().map(|entry| entry.0).chain([FILES_PER_RATE]);
        PARAMS.iter().map(|param| param.key).chain(flags)
    }

    /// Overrides one parameter, named as in a file (`tree.depth`) or by its flag (`io-size`).
    /// `ops.read` fixes that operation's share, and the others keep their proportions. In a blend
    /// it holds for every part, and `part.mail.tree.depth` for one.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Failure> {
        self.set_all([(key, value)])
    }

    /// Overrides parameters in order. The `ops.*` shares among them all hold at the end.
    pub fn set_all<'a>(
        &mut self,
        overrides: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<(), Failure> {
        let failure =
            |cause| Failure::new(cause, "`wbgen mix show` prints every key and its form.");
        let mut fixed = PerOp::<Option<f64>>::default();
        for (key, value) in overrides {
            let name = canonical(key);
            let outcome = match (name.strip_prefix("ops."), &params_of(&name)[..]) {
                (Some(op), _) => parse_op(op)
                    .and_then(|op| parse_share(value).map(|share| fixed[op] = Some(share))),
                _ if name == FILES_PER_RATE => self.change_parts(|it| it.set_files_per_rate(value)),
                _ if let Some(key) = name.strip_prefix(PART) => self.set_in_part(key, value),
                (_, []) => {
                    return Err(failure(unknown("key", key, PARAMS.iter().map(|param| param.key))));
                }
                (_, params) => params.iter().try_for_each(|param| param.apply(self, value)),
            };
            outcome.map_err(|why| failure(format!("{}: {why}", printable(key.as_bytes()))))?;
        }
        self.change_parts(|part| part.fix_shares(&fixed)).map_err(failure)
    }

    /// `key` starts with the part's name.
    fn set_in_part(&mut self, key: &str, value: &str) -> Result<(), String> {
        let names: Vec<String> = self.parts.iter().map(|it| it.workload.name.clone()).collect();
        let own_key = |name: &String| key.strip_prefix(&canonical(name))?.strip_prefix('.');
        let Some((index, key)) = (0..names.len()).find_map(|at| Some((at, own_key(&names[at])?)))
        else {
            return Err(match self.is_blend() {
                true => format!("write part.NAME.KEY, where the parts are: {}", names.join(", ")),
                false => "this workload is no blend, so it has no parts".into(),
            });
        };
        if key == "share" {
            return self.set_share(index, parse_share(value)?);
        }
        if OF_THE_WHOLE.contains(&key) {
            return Err("that is set for the whole blend".into());
        }
        let outcome = self.parts[index].workload.set(key, value);
        outcome.map_err(|failure| failure.to_string().lines().next().unwrap_or("").to_owned())?;
        self.sum_parts()
    }

    fn fix_shares(&mut self, fixed: &PerOp<Option<f64>>) -> Result<(), String> {
        if fixed.values().all(Option::is_none) {
            return Ok(());
        }
        let left = 1.0 - fixed.values().flatten().sum::<f64>();
        let free: f64 = self.ops.iter().filter(|(op, _)| fixed[*op].is_none()).map(|e| e.1).sum();
        if left < -1e-9 {
            return Err("the operations' shares add up to more than 100%".into());
        }
        if left > 1e-9 && free == 0.0 {
            return Err("the mix has no other operation to take the rest of the calls".into());
        }
        let rest = |share: f64| if left > 1e-9 { share / free * left } else { 0.0 };
        self.ops = self.ops.map(|op, share| fixed[op].unwrap_or_else(|| rest(share)));
        notation::normalise(self.ops.as_mut_slice())
    }

    /// Sizes the tree so that it holds this many files per call per second, on average.
    fn set_files_per_rate(&mut self, text: &str) -> Result<(), String> {
        let files = Scale::plain(1e-6, 1e6).parse(text)?;
        let tree = &mut self.tree;
        let growing =
            |count: f64| Count { per_directory: Dist::constant(count), grows_with_rate: true };
        let files_each = tree.files.per_directory.mean();
        if !tree.dirs.grows_with_rate || tree.depth == 1 {
            let fan_out = tree.dirs.per_directory.mean();
            let directories: f64 = (0..tree.depth as i32).map(|level| fan_out.powi(level)).sum();
            tree.files = growing(files / directories);
        } else if tree.depth == 2 && !tree.files.grows_with_rate && files_each >= 1.0 {
            tree.dirs = growing(files / files_each);
        } else {
            return Err("this tree is not proportional to the rate; set tree.files instead".into());
        }
        Ok(())
    }
}
