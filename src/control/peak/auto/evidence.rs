//! What a search has seen so far.

use super::estimate::PeakEstimate;
use super::model::Model;
use super::open_loop::OpenLoop;
use super::series::Series;
use super::settling::Settling;
use crate::control::campaign::Finished;
use crate::data::{ConnectionTest, Purpose, Throughput, TrialPlan, Verdict};

/// In holds: a first soak outlasts any cache that a hold would.
const LEAST_SOAK: f64 = 1.35;
/// A witness lies within this factor of its end of the interval.
pub const WITNESS_REACH: f64 = 1.1;
/// In holds: a check above the estimate must show a slight overload.
const OVERLOAD_HOLDS: f64 = 0.25;
/// Such a check aims at a load that it passes with this chance.
const CHECK_PASSES: f64 = 0.3;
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
        let model = Model::new(&settling, &self.open_loops, &self.limits, self.hold_s);
        Some((settling, PeakEstimate::new(model, &self.open_loops, &self.limits)))
    }

    pub fn of_purpose(&self, purpose: Purpose) -> impl DoubleEndedIterator<Item = &OpenLoop> {
        self.open_loops.iter().filter(move |trial| trial.purpose == purpose)
    }

    /// The checks and the holds.
    pub fn after_ramp(&self) -> impl DoubleEndedIterator<Item = &OpenLoop> {
        self.open_loops.iter().filter(|trial| trial.purpose != Purpose::Ramp)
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

    /// The lower witness: the load that held for a whole hold, nearest to the estimate and not above
    /// its interval.
    pub fn held(&self) -> Option<&OpenLoop> {
        let (_, estimate) = self.inference.as_ref()?;
        let distance = |trial: &OpenLoop| (trial.rate() / estimate.rate).ln().abs();
        let held = self.of_purpose(Purpose::Hold).filter(|trial| trial.verdict == Verdict::Ok);
        held.filter(|trial| trial.rate() <= estimate.interval().1)
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    /// The highest load that the peak may still have: the model's, or one that passed above that.
    pub fn highest_possible(&self) -> Option<f64> {
        let (_, estimate) = self.inference.as_ref()?;
        let passed = self.after_ramp().filter(|it| it.passed).map(OpenLoop::rate);
        Some(passed.fold(estimate.interval().1, f64::max))
    }

    /// The length of a check above the estimate. It meets a pause that comes by the clock.
    pub fn overload_s(&self) -> f64 {
        let cycle_s = self.inference.as_ref().map_or(0.0, |(_, estimate)| estimate.model.cycle_s);
        cycle_s.clamp(self.hold_s * OVERLOAD_HOLDS, self.hold_s)
    }

    /// How far above the long-run peak a check must be to fail. It is short, so it may meet no bad
    /// spell, and a cache has drained a little since the last trial. Under regular pauses the latency
    /// rises slowly with the load.
    pub fn overload_factor(&self) -> f64 {
        match &self.inference {
            Some((Settling { burst: None, .. }, estimate)) if estimate.model.cycle_s == 0.0 => {
                let luck = estimate.model.luck(self.overload_s());
                luck.passed_with(CHECK_PASSES).exp().clamp(1.003, WITNESS_REACH)
            }
            _ => WITNESS_REACH,
        }
    }

    /// The upper witness: the lowest load above that which the server failed.
    pub fn failed(&self) -> Option<&OpenLoop> {
        let above = self.highest_possible()?;
        let failed =
            self.after_ramp().filter(|it| it.verdict == Verdict::Saturated && it.rate() > above);
        failed.min_by(|a, b| a.rate().total_cmp(&b.rate()))
    }
}
