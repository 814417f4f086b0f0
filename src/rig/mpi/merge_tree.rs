//! The tree up which intervals go, and what each of its nodes does with them.

use std::collections::VecDeque;

use super::message::Stats;
use crate::data::{Interval, Progress};

/// So a rank merges at most this many records beside its own, however many ranks there are.
const MAX_CHILDREN: usize = 4;

/// A rank's neighbours in the tree. Each subtree is a run of ranks that begins with its top, so
/// joining the parts in order keeps the ranks in order.
#[derive(Debug, PartialEq, Eq)]
pub struct TreeNode {
    pub parent: Option<usize>,
    pub children: Vec<usize>,
}

impl TreeNode {
    pub fn of(rank: usize, ranks: usize) -> TreeNode {
        let (mut parent, mut top, mut end) = (None, 0, ranks);
        loop {
            let each = (end - top - 1).div_ceil(MAX_CHILDREN).max(1);
            if top == rank {
                return TreeNode { parent, children: (top + 1..end).step_by(each).collect() };
            }
            let child = rank - (rank - top - 1) % each;
            (parent, top, end) = (Some(top), child, end.min(child + each));
        }
    }
}

#[derive(Default)]
struct Source {
    intervals: VecDeque<Interval>,
    progress: Progress,
    has_fresh_progress: bool,
    has_ended: bool,
}

/// Makes one stream of stats out of a rank's own and its children's, trial after trial.
pub struct Merger {
    /// The rank itself, and then its children.
    ranks: Vec<usize>,
    sources: Vec<Source>,
    /// A part has ended sooner than the others, so no later interval is whole.
    is_cut_short: bool,
}

impl Merger {
    pub fn new(rank: usize, children: &[usize]) -> Merger {
        let ranks = [&[rank], children].concat();
        let sources = ranks.iter().map(|_| Source::default()).collect();
        Merger { ranks, sources, is_cut_short: false }
    }

    pub fn push(&mut self, from: usize, stats: Stats) {
        let Some(at) = self.ranks.iter().position(|&rank| rank == from) else { return };
        let source = &mut self.sources[at];
        match stats {
            Stats::Interval(interval) => source.intervals.push_back(interval),
            Stats::Progress(progress) => {
                (source.progress, source.has_fresh_progress) = (progress, true);
            }
            Stats::End => {
                source.has_ended = true;
                (source.progress.outstanding, source.progress.oldest_wait_ns) = (0, 0);
            }
        }
    }

    pub fn pop(&mut self) -> Option<Stats> {
        if let Some(interval) = self.pop_interval() {
            return Some(Stats::Interval(interval));
        }
        if self.sources.iter().all(|source| source.has_ended) {
            *self = Merger::new(self.ranks[0], &self.ranks[1..]);
            return Some(Stats::End);
        }
        self.pop_progress().map(Stats::Progress)
    }

    fn pop_interval(&mut self) -> Option<Interval> {
        let end_ns = self.sources[0].intervals.front()?.end_ns;
        for source in &self.sources {
            self.is_cut_short |= source.intervals.front()?.end_ns != end_ns;
        }
        if self.is_cut_short {
            return None;
        }
        let parts = self.sources.iter_mut().filter_map(|source| source.intervals.pop_front());
        parts.reduce(|mut whole, mut part| {
            // Workers stand side by side, where `merge` would add them up.
            whole.busy_ns.append(&mut part.busy_ns);
            whole.absent_ns.append(&mut part.absent_ns);
            whole.behind_ns.append(&mut part.behind_ns);
            whole.merge(&part);
            whole
        })
    }

    fn pop_progress(&mut self) -> Option<Progress> {
        if !self.sources.iter().all(|source| source.has_fresh_progress || source.has_ended) {
            return None;
        }
        let (mut all, parts) = (Progress::default(), self.sources.len() as u64);
        for Source { progress, has_fresh_progress, .. } in &mut self.sources {
            *has_fresh_progress = false;
            all.elapsed_ns = all.elapsed_ns.max(progress.elapsed_ns);
            all.arrived_ok += progress.arrived_ok;
            all.counted_ns += progress.counted_ns / parts;
            all.outstanding += progress.outstanding;
            all.oldest_wait_ns = all.oldest_wait_ns.max(progress.oldest_wait_ns);
        }
        Some(all)
    }
}
