//! What the soak foretells of open loops: the long-run peak, and how much one trial depends on luck.

use super::collapse::Collapse;
use super::forecast::{Forecast, Spread};
use super::luck::Luck;
use super::open_loop::{OpenLoop, queueing};
use super::pauses::{come_by_work, cycles, is_regular, long_run};
use super::replay::{Queueing, Replay, highest};
use super::series::{Series, mean, waits_s};
use super::settling::Settling;
use crate::data::TrialPlan;

/// The replay is a model, so it is never taken to be better than this.
const LEAST_DEVIATION: f64 = 0.01;
/// Of the load that the steady queue costs: its formula is only near the truth.
const QUEUEING_ERROR: f64 = 0.1;
/// Of the change that a cache or a collapse makes to the forecast.
const CORRECTION_ERROR: f64 = 2.0 / 3.0;
/// An open loop refutes the soak's pauses with less than this share of the least wait that they
/// would cause: if they come regularly, and if they do not.
const REFUTING_WAIT: [f64; 2] = [0.75, 0.1];
/// Fewer at random times may be missed by chance.
const FEWEST_MISSED_PAUSES: f64 = 5.0;
const MOST_WINDOWS: usize = 64;

pub struct Model {
    pub forecast: Forecast,
    /// The part of the forecast's spread that a longer soak would narrow.
    pub soak_spread: Spread,
    /// The part that trials can narrow. None is long enough to tell how often rare things happen.
    pub testable: Spread,
    /// The error where the server's speed follows its load. It grows with the way from the capacity,
    /// as far as the wander's error does not cover that.
    pub rough_deviation: f64,
    /// The soak's pauses were the closed loop's own doing, as under a quota. Only its mean is used.
    pub are_pauses_from_load: bool,
    pub capacity: f64,
    pub soaked_s: f64,
    /// From one regular pause to the next. Zero if there are none.
    pub cycle_s: f64,
    pub collapse: Option<Collapse>,
    are_spells_by_work: bool,
    series: Series,
    queueing: Queueing,
    limits: TrialPlan,
}

impl Model {
    pub fn new(settling: &Settling, trials: &[OpenLoop], limits: &TrialPlan, hold_s: f64) -> Model {
        let soaked = &settling.settled;
        let are_pauses_from_load = trials.iter().any(|trial| refutes_pauses(trial, soaked, limits));
        let flat = are_pauses_from_load.then(|| soaked.flattened());
        let series = flat.clone().unwrap_or_else(|| long_run(soaked, trials));
        let soaked = flat.as_ref().unwrap_or(soaked);
        let (queueing, error) = queueing(trials, soaked, limits, are_pauses_from_load);
        let cycle_s = cycles(soaked).map_or(0.0, |it| it[0].len() as f64 * soaked.step_s);
        let are_spells_by_work = come_by_work(cycle_s, soaked.mean(), trials);
        let replay = Replay { are_spells_by_work, ..Replay::new(series.step_s, queueing, limits) };
        let even = Replay { queueing: Queueing { variability: 0.0, ..queueing }, ..replay };
        let steady_cost =
            (even.long_run_peak(&series.rates) / replay.long_run_peak(&series.rates)).ln();
        let of_queue = error.min(steady_cost / 2.0).hypot(steady_cost * QUEUEING_ERROR);
        let of_model = Spread::even(of_queue.hypot(LEAST_DEVIATION));
        let own = Forecast::of(&series, &soaked.blocks(), replay, hold_s);
        let collapse = Collapse::seen_in(trials, soaked, hold_s);
        // Below the capacity a cache has room, and hides some of the swings that the soak saw.
        let cached = (own.rate * replay.long_run_peak(&soaked.flattened().rates)).sqrt();
        let rate = if settling.burst.is_some() { cached } else { own.rate };
        let rate =
            collapse.map_or(rate, |it| it.like_in_long_run(rate.min(it.lowest_load), hold_s));
        let of_model = of_model.plus(Spread::even((own.rate / rate).ln().abs() * CORRECTION_ERROR));
        Model {
            forecast: Forecast { rate, spread: own.spread.plus(of_model), ..own },
            collapse,
            rough_deviation: 0.03
                + (0.35 * (series.mean() / rate).ln().min(0.5) - own.of_wander.below).max(0.0),
            soak_spread: own.spread,
            // Half of the wander's error lies in its level, and so shows in a trial too.
            testable: of_model.plus(own.of_wander.times(0.5)),
            are_pauses_from_load,
            capacity: series.mean(),
            soaked_s: soaked.length_s(),
            cycle_s: if are_spells_by_work { cycle_s * soaked.mean() / rate } else { cycle_s },
            are_spells_by_work,
            series,
            queueing,
            limits: *limits,
        }
    }

    /// The load that a long run holds as often as a trial of this length holds `rate`, luck aside.
    pub fn like_in_long_run(&self, rate: f64, length_s: f64) -> f64 {
        self.collapse.map_or(rate, |it| it.like_in_long_run(rate, length_s))
    }

    /// The inverse of that.
    pub fn like_in_trial(&self, rate: f64, length_s: f64) -> f64 {
        highest(rate, rate * 2.0, |it| self.like_in_long_run(it, length_s) <= rate)
    }

    pub fn luck(&self, length_s: f64) -> Luck {
        self.luck_at(1.0, length_s)
    }

    /// Under limits that are `stress` times the real ones.
    pub fn luck_at(&self, stress: f64, length_s: f64) -> Luck {
        let (Model { series, forecast, queueing, .. }, mut limits) = (self, self.limits);
        limits.max_latency_s *= stress;
        limits.max_tail.limit_s *= stress;
        let replay = Replay {
            are_spells_by_work: self.are_spells_by_work,
            ..Replay::new(series.step_s, *queueing, &limits)
        };
        let peak = |window| (replay.trial_peak(window) / forecast.rate).max(0.01).ln();
        let counting = 4.0 * queueing.variability / (forecast.rate * length_s);
        let collapsing = self.collapse.map_or(0.0, |_| self.rough_deviation / 2.0);
        // The soak holds few windows, and the next may differ from all of them.
        let unseen = [forecast.spread.below, collapsing, LEAST_DEVIATION / 2.0].map(|it| it * it);
        let peaks = Vec::from_iter(windows(series, length_s).map(peak));
        Luck::of(&peaks, counting + unseen.iter().sum::<f64>())
    }
}

fn windows(series: &Series, length_s: f64) -> impl Iterator<Item = &[f64]> {
    let all = series.rates.windows(series.readings_in(length_s));
    let stride = all.len().div_ceil(MOST_WINDOWS);
    all.step_by(stride)
}

/// Whether its calls waited much less than they would have in any stretch of the soak.
fn refutes_pauses(trial: &OpenLoop, soaked: &Series, limits: &TrialPlan) -> bool {
    let wait_s = |window: &[f64]| mean(&waits_s(window, soaked.step_s, trial.rate()));
    let is_regular = is_regular(soaked);
    let pauses_due = soaked.pauses().len() as f64 * trial.duration_s / soaked.length_s();
    trial.kept_pace
        && trial.rate() < soaked.mean()
        && (is_regular || pauses_due >= FEWEST_MISSED_PAUSES)
        && {
            let least_s = windows(soaked, trial.duration_s).map(wait_s).fold(f64::MAX, f64::min);
            let share = REFUTING_WAIT[usize::from(!is_regular)];
            least_s > limits.max_latency_s.min(limits.max_tail.limit_s) / 4.0
                && trial.mean_s() < least_s * share
        }
}
