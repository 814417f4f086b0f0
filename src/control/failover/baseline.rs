//! The latency before an outage, and telling when it is back.

use std::collections::VecDeque;

/// So many intervals make a baseline.
const FEWEST_MEANS: usize = 5;
/// A mean is calm below so many times the usual one, or within this much of it.
const CALM_FACTOR: f64 = 2.0;
const CALM_SLACK_NS: f64 = 500_000.0;
/// The latency is back from a calm interval on, if so many of so many from there on are calm.
const CALM_OF: (usize, usize) = (8, 10);

#[derive(Debug)]
pub struct Baseline {
    /// The median of the intervals' means.
    pub usual_ns: f64,
    calm_below_ns: f64,
    /// The starts of the latest intervals, and whether they were calm.
    latest: VecDeque<(u64, bool)>,
}

impl Baseline {
    pub fn of(mut means_ns: Vec<f64>) -> Option<Baseline> {
        means_ns.sort_by(f64::total_cmp);
        let at = |share: f64| means_ns[(means_ns.len() as f64 * share) as usize];
        (means_ns.len() >= FEWEST_MEANS).then(|| Baseline {
            usual_ns: at(0.5),
            calm_below_ns: at(0.9).max(at(0.5) * CALM_FACTOR).max(at(0.5) + CALM_SLACK_NS),
            latest: VecDeque::new(),
        })
    }

    /// Takes each interval that had calls. Returns the start of one from which on the latency is
    /// back, and which is no earlier than `from_ns`.
    pub fn is_back(&mut self, start_ns: u64, mean_ns: f64, from_ns: u64) -> Option<u64> {
        self.latest.push_back((start_ns, mean_ns <= self.calm_below_ns));
        if self.latest.len() > CALM_OF.1 {
            self.latest.pop_front();
        }
        let calm = self.latest.iter().filter(|(_, is_calm)| *is_calm).count();
        let (first_ns, is_calm) = self.latest[0];
        (self.latest.len() == CALM_OF.1 && calm >= CALM_OF.0 && is_calm && first_ns >= from_ns)
            .then_some(first_ns)
    }
}
