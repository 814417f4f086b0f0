//! What a search has seen so far.

use super::estimate::PeakEstimate;
use super::open_loop::OpenLoop;
use super::series::Series;
use super::settling::Settling;
use crate::control::campaign::Finished;
use crate::data::{ConnectionTest, Purpose, Throughput, TrialPlan, Verdict};

/// In holds: a first soak outlasts any cache that a hold would.
const LEAST_SOAK: f64 = 1.4;
/// Fewer readings than this time holds say nothing.
pub const SHORTEST_SOAK_S: f64 = 2.0;

pub struct Evidence {
    pub limits: TrialPlan,
    /// The length of a hold, which is the unit of the search's other lengths.
    pub hold_s: f64,
    pub open_loops: Vec<OpenLoop>,
    pub soaks: Vec<Finished>,
    /// The achieved rate and the time under load of each trial before the first whole soak.
    pub before_soak: Vec<(f64, f64)>,
    /// Both from the first soak on.
    pub inference: Option<(Settling, PeakEstimate)>,
    pub connections: Option<ConnectionTest>,
    pub most_threads: usize,
    pub trials: usize,
    pub load_s: f64,
}

impl Evidence {
    pub fn new(limits: TrialPlan, hold_s: f64) -> Evidence {
        let (open_loops, soaks, before_soak) = Default::default();
        Evidence {
            limits,
            hold_s,
            open_loops,
            soaks,
            before_soak,
            inference: None,
            connections: None,
            most_threads: 0,
            trials: 0,
            load_s: 0.0,
        }
    }

    /// What follows from the trials so far, and from the readings of a soak that is still running.
    pub fn weigh(&self, running: Option<&Throughput>) -> Option<(Settling, PeakEstimate)> {
        let soaks = self.soaks.iter().filter(|_| running.is_none() || self.has_soaked());
        let soaks = soaks.filter_map(|soak| soak.result.throughput.as_ref());
        let settling =
            Settling::of(&Series::of(&Vec::from_iter(soaks.chain(running)))?, self.hold_s);
        (settling.settled.mean() > 0.0).then_some(())?;
        let estimate =
            PeakEstimate::new(&settling.settled, &self.open_loops, &self.limits, self.hold_s);
        Some((settling, estimate))
    }

    pub fn of_purpose(&self, purpose: Purpose) -> impl DoubleEndedIterator<Item = &OpenLoop> {
        self.open_loops.iter().filter(move |trial| trial.purpose == purpose)
    }

    pub fn least_soak_s(&self) -> f64 {
        (LEAST_SOAK * self.hold_s).max(SHORTEST_SOAK_S)
    }

    pub fn has_soaked(&self) -> bool {
        // Readings end on a grid.
        self.soaked_s() >= self.least_soak_s() * 0.95
    }

    pub fn soaked_s(&self) -> f64 {
        self.soaks.iter().map(|soak| soak.result.duration_s).sum()
    }

    /// The load that held for a whole hold, nearest to the estimate and not above its interval.
    pub fn held(&self) -> Option<&OpenLoop> {
        let (_, estimate) = self.inference.as_ref()?;
        let distance = |trial: &OpenLoop| (trial.rate() / estimate.rate).ln().abs();
        let held = self.of_purpose(Purpose::Hold).filter(|trial| trial.verdict == Verdict::Ok);
        held.filter(|trial| trial.rate() <= estimate.interval().1)
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }
}
