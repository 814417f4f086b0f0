//! Choosing objects by popularity, at a cost that does not grow with their number.
//!
//! Popularity belongs to a slot, not to the object in it, so it holds as objects come and go.
//! Slots of nearly equal weight and size form a group. A pick searches the few groups, and then
//! takes any slot of one.

use rand::{Rng, RngExt};

use crate::sys::memory::{huge_vec, prefetch};
use crate::workload::Popularity;
use crate::workload::random::draw_below;

/// Ranks whose weights differ by less than this share one weight, their mean.
const WEIGHT_TOLERANCE: f64 = 0.01;
/// Picks are drawn this far ahead, so that their memory has arrived when they are used.
const LOOKAHEAD: usize = 8;
const CLASSES_PER_DOUBLING: u32 = 4;
const SIZE_CLASSES: usize = 65 * CLASSES_PER_DOUBLING as usize;

/// Rises with `bytes`, in steps of at most a quarter.
#[inline]
fn size_class(bytes: u64) -> usize {
    let shift = (bytes | 4).ilog2() - 2;
    (shift * CLASSES_PER_DOUBLING) as usize + (bytes >> shift) as usize
}

/// The first class whose files all hold `bytes`.
#[inline]
fn class_holding(bytes: u64) -> usize {
    bytes.checked_sub(1).map_or(0, |fewer| size_class(fewer) + 1)
}

/// The class of a file, given the sizes of all transfers in ascending order. The file goes up into
/// the class of the largest transfer that it holds, unless that class also gets one that it does not.
fn class_of_file(bytes: u64, transfer_bytes: &[u64]) -> usize {
    let (held, larger) = transfer_bytes.split_at(transfer_bytes.partition_point(|&t| t <= bytes));
    let class = held.last().map_or(0, |&largest| class_holding(largest));
    match larger.first() {
        Some(&next) => class.clamp(size_class(bytes), class_holding(next) - 1),
        None => class,
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// Lower is more popular.
    pub rank_key: u32,
    pub slot: u32,
}

#[derive(Clone, Copy, Debug)]
struct Group {
    first: u32,
    members: u32,
}

/// The picks among the first `groups` groups that are on their way.
#[derive(Clone, Debug)]
struct Lane {
    groups: usize,
    positions: [u32; LOOKAHEAD],
    slots: [u32; LOOKAHEAD],
    turn: usize,
}

#[derive(Clone, Debug)]
pub struct Picker {
    /// Largest size class first, and by rank within a class.
    slots: Vec<u32>,
    groups: Vec<Group>,
    /// The weight of the groups up to and including each one.
    weight_up_to: Vec<u64>,
    lanes: Vec<Lane>,
    lane_of_class: Vec<u16>,
}

/// Cuts `0..objects` into runs of nearly equal weight, and gives each run's end and mean weight.
fn bands(objects: usize, weight: impl Fn(usize) -> f64) -> Vec<(usize, f64)> {
    let mut bands = Vec::new();
    let mut start = 0;
    while start < objects {
        let first = weight(start);
        let (mut last, mut beyond) = (start, objects);
        while beyond - last > 1 {
            let middle = last.midpoint(beyond);
            if weight(middle) >= first * (1.0 - WEIGHT_TOLERANCE) {
                last = middle;
            } else {
                beyond = middle;
            }
        }
        // A weight of zero would leave nothing to pick once the others are out of reach.
        bands.push((beyond, first.midpoint(weight(last)).max(f64::MIN_POSITIVE)));
        start = beyond;
    }
    bands
}

impl Picker {
    /// `candidates` is not empty, and is one of `shares` equal parts of a set. Each rank here then
    /// stands for `shares` ranks of the whole, so that the skew does not depend on the thread count.
    /// `bytes` gives a slot's size, and `transfer_bytes`, in ascending order, every size above 0 that
    /// [`Picker::pick`] will be asked for.
    pub fn new(
        mut candidates: Vec<Candidate>,
        shares: usize,
        popularity: &Popularity,
        bytes: impl Fn(u32) -> u64,
        transfer_bytes: &[u64],
        rng: &mut impl Rng,
    ) -> Picker {
        candidates.sort_unstable_by_key(|candidate| (candidate.rank_key, candidate.slot));
        let whole = (candidates.len() * shares) as u64;
        let bands = bands(candidates.len(), |rank| {
            (rank * shares..(rank + 1) * shares).map(|r| popularity.weight(r as u64, whole)).sum()
        });

        // From here on the key holds the size class, which saves a second list.
        let mut members_of_class = vec![0u32; SIZE_CLASSES];
        for candidate in &mut candidates {
            candidate.rank_key = class_of_file(bytes(candidate.slot), transfer_bytes) as u32;
            members_of_class[candidate.rank_key as usize] += 1;
        }
        let mut next_of_class = vec![0; SIZE_CLASSES];
        for class in (0..SIZE_CLASSES - 1).rev() {
            next_of_class[class] = next_of_class[class + 1] + members_of_class[class + 1];
        }

        let mut slots = huge_vec(candidates.len());
        slots.resize(candidates.len(), 0);
        let mut groups_of_class = vec![Vec::new(); SIZE_CLASSES];
        let mut band_start = 0;
        for (band_end, weight) in bands {
            let firsts = next_of_class.clone();
            for candidate in &candidates[band_start..band_end] {
                let next = &mut next_of_class[candidate.rank_key as usize];
                slots[*next as usize] = candidate.slot;
                *next += 1;
            }
            for (class, &first) in firsts.iter().enumerate() {
                let members = next_of_class[class] - first;
                if members > 0 {
                    let group = Group { first, members };
                    groups_of_class[class].push((group, weight * f64::from(members)));
                }
            }
            band_start = band_end;
        }
        Picker::from_groups(slots, &groups_of_class, rng)
    }

    fn from_groups(
        slots: Vec<u32>,
        groups_of_class: &[Vec<(Group, f64)>],
        rng: &mut impl Rng,
    ) -> Picker {
        let total: f64 = groups_of_class.iter().flatten().map(|(_, weight)| weight).sum();
        let mut picker = Picker {
            slots,
            groups: Vec::new(),
            weight_up_to: Vec::new(),
            lanes: Vec::new(),
            lane_of_class: vec![0; SIZE_CLASSES + 1],
        };
        let mut weight_so_far = 0;
        for (class, groups) in groups_of_class.iter().enumerate().rev() {
            for &(group, weight) in groups {
                weight_so_far += ((weight / total * (1u64 << 62) as f64) as u64).max(1);
                picker.groups.push(group);
                picker.weight_up_to.push(weight_so_far);
            }
            if !groups.is_empty() {
                let groups = picker.groups.len();
                let positions = std::array::from_fn(|_| picker.draw(groups, rng));
                let slots =
                    std::array::from_fn(|_| picker.slots[picker.draw(groups, rng) as usize]);
                picker.lanes.push(Lane { groups, positions, slots, turn: 0 });
            }
            picker.lane_of_class[class] = picker.lanes.len().saturating_sub(1) as u16;
        }
        picker
    }

    #[inline(always)]
    fn draw(&self, groups: usize, rng: &mut impl Rng) -> u32 {
        let weights = &self.weight_up_to[..groups];
        let point = draw_below(weights[groups - 1], rng);
        let group = self.groups[weights.partition_point(|&weight| weight <= point)];
        group.first + draw_below(group.members.into(), rng) as u32
    }

    /// A slot, by popularity among those that hold `min_bytes`, or among the largest if none does.
    /// `upcoming` gets a slot that a later pick will return.
    #[inline(always)]
    pub fn pick(&mut self, min_bytes: u64, rng: &mut impl Rng, upcoming: impl FnOnce(u32)) -> u32 {
        let lane = usize::from(self.lane_of_class[class_holding(min_bytes)]);
        let position = self.draw(self.lanes[lane].groups, rng);
        prefetch(&self.slots[position as usize]);

        let lane = &mut self.lanes[lane];
        let turn = lane.turn % LOOKAHEAD;
        lane.turn = turn + 1;
        let slot = self.slots[std::mem::replace(&mut lane.positions[turn], position) as usize];
        upcoming(slot);
        std::mem::replace(&mut lane.slots[turn], slot)
    }

    /// Every slot, with its share of the picks that ask for no size. The largest files come first.
    pub fn shares(&self) -> impl Iterator<Item = (u32, f64)> {
        let total = self.weight_up_to[self.groups.len() - 1] as f64;
        let before = std::iter::once(&0).chain(&self.weight_up_to);
        let weights = self.weight_up_to.iter().zip(before).map(|(up_to, before)| up_to - before);
        self.groups.iter().zip(weights).flat_map(move |(group, weight)| {
            let share = weight as f64 / total / f64::from(group.members);
            let slots = &self.slots[group.first as usize..][..group.members as usize];
            slots.iter().map(move |&slot| (slot, share))
        })
    }

    /// Up to `count` different slots, from a random place on and whatever their popularity.
    pub fn any<R: Rng>(&self, count: usize, rng: &mut R) -> impl Iterator<Item = u32> + use<'_, R> {
        let (before, after) = self.slots.split_at(rng.random_range(0..self.slots.len()));
        after.iter().chain(before).take(count).copied()
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// How often each slot comes in a million picks. A slot's rank is its number.
    fn tally(objects: u32, shares: usize, exponent: f64, min_bytes: u64) -> Vec<f64> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let candidates = (0..objects).map(|slot| Candidate { rank_key: slot, slot }).collect();
        let bytes = |slot| 1024u64 << (slot % 4);
        let popularity = Popularity::Zipf { exponent };
        let mut picker =
            Picker::new(candidates, shares, &popularity, bytes, &[min_bytes.max(1)], &mut rng);
        let mut seen = vec![0.0; objects as usize];
        (0..1_000_000)
            .for_each(|_| seen[picker.pick(min_bytes, &mut rng, |_| {}) as usize] += 1e-6);
        seen
    }

    fn zipf_share(ranks: std::ops::Range<u32>, objects: u32, exponent: f64) -> f64 {
        let weight = |rank| f64::from(rank + 1).powf(-exponent);
        ranks.map(weight).sum::<f64>() / (0..objects).map(weight).sum::<f64>()
    }

    #[test]
    fn picks_follow_zipf_from_head_to_tail() {
        let seen = tally(100_000, 1, 0.9, 0);
        for ranks in [0..1, 1..10, 10..1000, 1000..50_000, 50_000..100_000] {
            let share: f64 = seen[ranks.start as usize..ranks.end as usize].iter().sum();
            assert!((share - zipf_share(ranks, 100_000, 0.9)).abs() < 0.002);
        }
    }

    #[test]
    fn a_part_of_a_set_has_the_skew_of_the_whole() {
        let seen = tally(1000, 8, 1.2, 0);
        assert!((seen[0] - zipf_share(0..8, 8000, 1.2)).abs() < 0.002);
    }

    #[test]
    fn only_files_that_hold_the_transfer_are_picked() {
        let picked = |min_bytes| -> Vec<bool> {
            tally(4, 1, 0.0, min_bytes).iter().map(|&share| share > 0.0).collect()
        };
        assert_eq!(picked(1024), [true; 4]);
        assert_eq!(picked(1025), [false, true, true, true]);
        assert_eq!(picked(4096), [false, false, true, true]);
        assert_eq!(picked(u64::MAX), [false, false, false, true]);
    }

    #[test]
    fn a_file_is_in_reach_of_the_transfers_that_it_holds_and_of_no_other() {
        for (small, large) in (1..80).flat_map(|a| (a..80).map(move |b| (a, b))) {
            for (bytes, transfer) in (0..200).flat_map(|bytes| [(bytes, small), (bytes, large)]) {
                let is_in_reach = class_of_file(bytes, &[small, large]) >= class_holding(transfer);
                let shares_a_class = class_holding(transfer) == class_holding(large);
                let needed_bytes = if shares_a_class { large } else { transfer };
                assert_eq!(is_in_reach, bytes >= needed_bytes, "{bytes}: {small}, {large}");
            }
        }
    }
}
