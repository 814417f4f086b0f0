//! One rank's share of the load and of the file set, or the part of that on one export.

use serde::{Deserialize, Serialize};

use crate::data::{Failure, Fill, Pace, Rate};
use crate::engine::Lane;
use crate::workload::Workload;
use crate::workload::fileset::{Layout, Scale, part_name, set_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RankShare {
    pub rank: u32,
    pub ranks: u32,
    /// With how many of the server's addresses the ranks before this one have begun. Under
    /// `--clients`, that is the number of its first client.
    pub first_address: usize,
    /// Another rank's worker may run on one of its CPUs.
    pub shares_cpus: bool,
    /// It is only this one of so many exports' part.
    pub export: u32,
    pub exports: u32,
}

impl RankShare {
    pub const ALONE: RankShare = RankShare {
        rank: 0,
        ranks: 1,
        first_address: 0,
        shares_cpus: false,
        export: 0,
        exports: 1,
    };

    /// How many such shares make the whole.
    pub fn parts(self) -> u32 {
        self.ranks * self.exports
    }

    /// All parts add up to `total`.
    pub fn share_of(self, total: u64) -> u64 {
        let (part, parts) = (self.rank * self.exports + self.export, u64::from(self.parts()));
        total / parts + u64::from(u64::from(part) < total % parts)
    }

    /// Rank r of R takes calls r, r + R and so on, and gives those to its own workers in turn.
    pub fn lane(self, worker: u32, workers: u32) -> Lane {
        Lane { index: self.rank + self.ranks * worker, count: self.ranks * workers }
    }

    /// For sizing only: the lanes give the exact share of a rate.
    pub fn own_pace(self, whole: Pace) -> Pace {
        match whole {
            Pace::Open { rate, arrival } => {
                Pace::Open { rate: Rate::clamped(rate.per_s() / f64::from(self.parts())), arrival }
            }
            // All of a rank's calls may gather at one slow export.
            Pace::Closed { depth } => {
                let of_rank = RankShare { export: 0, exports: 1, ..self };
                Pace::Closed { depth: of_rank.share_of(depth.into()) as u32 }
            }
        }
    }

    /// One for each part of the workload.
    pub fn own_layouts(self, workload: &Workload, whole: Scale) -> Result<Vec<Layout>, Failure> {
        let parts = workload.parts().zip(whole.by_part(workload)?);
        parts.map(|((part, _), scale)| self.own_layout(part, scale)).collect()
    }

    /// This rank's part of the file set that one process would have at `whole`.
    fn own_layout(self, workload: &Workload, whole: Scale) -> Result<Layout, Failure> {
        let grows = workload.tree.files.grows_with_rate || workload.tree.dirs.grows_with_rate;
        let scale = match whole {
            _ if self.parts() == 1 => whole,
            Scale::Files(files) => Scale::Files(self.share_of(files)),
            Scale::RatePerS(per_s) if grows => Scale::RatePerS(per_s / f64::from(self.parts())),
            Scale::RatePerS(_) => {
                Scale::Files(self.share_of(Layout::new(workload, whole)?.files()))
            }
        };
        Layout::new(workload, scale)
    }

    /// The name of each rank's set.
    pub fn set_names(self, workload: &Workload, fill: Fill) -> Vec<String> {
        if self.ranks == 1 {
            return vec![set_name(workload, fill)];
        }
        (0..self.ranks).map(|rank| part_name(workload, fill, rank, self.ranks)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::rig::fileset::folder::is_set_name;

    fn shares(ranks: u32) -> impl Iterator<Item = RankShare> {
        (0..ranks).map(move |rank| RankShare { rank, ranks, ..RankShare::ALONE })
    }

    #[test]
    fn ranks_with_unequal_workers_take_each_call_once_and_their_depths_add_up() {
        let lanes_of = |share: RankShare| {
            (0..[3, 1, 4][share.rank as usize])
                .map(move |worker| share.lane(worker, [3, 1, 4][share.rank as usize]))
        };
        for call in 0..1000 {
            let takers = shares(3).flat_map(lanes_of).filter(|it| call % it.count == it.index);
            assert_eq!(takers.count(), 1);
        }
        for (depth, share) in (3..100).flat_map(|depth| shares(3).map(move |share| (depth, share)))
        {
            let own = lanes_of(share).map(|lane| lane.share_of(depth)).sum();
            assert_eq!(share.own_pace(Pace::Closed { depth }), Pace::Closed { depth: own });
        }
    }

    #[test]
    fn the_parts_add_up_to_the_set_of_one_process() {
        for (preset, scale) in [
            ("spec97", Scale::RatePerS(3000.0)),
            ("spec97", Scale::Files(1000)),
            ("database", Scale::RatePerS(3000.0)),
        ] {
            let workload = Workload::preset(preset).unwrap();
            let files = |share: RankShare| share.own_layout(&workload, scale).unwrap().files();
            assert_eq!(shares(3).map(files).sum::<u64>(), files(RankShare::ALONE), "{preset}");
        }
    }

    #[test]
    fn each_part_has_a_name_of_its_own_that_clean_knows() {
        let workload = Workload::preset("spec97").unwrap();
        let names_of =
            |ranks| RankShare { ranks, ..RankShare::ALONE }.set_names(&workload, Fill::Data);
        let names: BTreeSet<String> = (1..=8).flat_map(names_of).collect();
        assert!(names.len() == 36 && names.iter().all(|name| is_set_name(name)));
        // Later releases must find the parts that this one leaves.
        assert_eq!(names_of(2)[1], "set-data-3a8c9be90cdc19af");
    }
}
