//! Which points of a surface are measured again, and what their visits come to.

use std::collections::BTreeMap;

use crate::data::{Levels, Outcome, Sample};
use crate::stats::{UncertainMean, normal_quantile, pooled_noise};
use crate::study::Halt;
use crate::study::drift::FEWEST_SAMPLES;
use crate::study::experiment::Experiment;

/// Of a search that stays unsettled.
const MOST_ATTEMPTS: usize = 3;
const POINTS_PER_REPEAT: usize = 3;
/// Choosing one takes a look at all points.
const MOST_REPEATS: usize = 200;
/// A point is known well enough once its standard error is this share of its value.
const SURE: f64 = 0.05;
/// A point that may be the highest or the lowest counts as this much less sure.
const CONTENDER_WEIGHT: f64 = 2.0;

/// All measurements of one point. Never none.
#[derive(Clone)]
struct Visits(Vec<Sample>);

impl Visits {
    /// An unsettled search is superseded by any other.
    fn counted(&self) -> Vec<&Sample> {
        let settled: Vec<_> = self.0.iter().filter(|it| it.outcome != Outcome::Unsettled).collect();
        if settled.is_empty() { self.0.iter().collect() } else { settled }
    }

    fn mean(&self, figure: impl Fn(&Sample) -> Option<f64>) -> Option<f64> {
        let counted = self.counted();
        // Counting from the first keeps equal figures exact.
        let first = figure(counted[0])?;
        let offsets = counted.iter().map(|it| Some(figure(it)? - first));
        Some(first + offsets.sum::<Option<f64>>()? / counted.len() as f64)
    }

    fn value(&self) -> f64 {
        self.mean(|it| Some(it.value)).unwrap_or_default()
    }

    fn outcome(&self) -> Outcome {
        self.counted()
            .iter()
            .map(|it| it.outcome)
            .find(|&it| it != Outcome::Ok)
            .unwrap_or(Outcome::Ok)
    }

    fn logarithms(&self) -> Option<Vec<f64>> {
        self.counted().into_iter().map(|it| (it.value > 0.0).then(|| it.value.ln())).collect()
    }

    /// The visits' own intervals, narrowed by their number.
    fn own_interval(&self) -> Option<(f64, f64)> {
        let (low, high) =
            (self.mean(|it| Some(it.interval?.0))?, self.mean(|it| Some(it.interval?.1))?);
        let (value, gained) = (self.value(), 1.0 - (self.counted().len() as f64).sqrt().recip());
        Some((low + gained * (value - low), high - gained * (high - value)))
    }
}

/// The points that have been measured.
pub(super) struct Points {
    visits: BTreeMap<Levels, Visits>,
    confidence: f64,
}

impl Points {
    pub fn of<'a>(samples: impl Iterator<Item = &'a Sample>, confidence: f64) -> Points {
        let mut points = Points { visits: BTreeMap::new(), confidence };
        samples.for_each(|sample| points.add(sample.clone()));
        points
    }

    fn add(&mut self, sample: Sample) {
        self.visits.entry(sample.factors.clone()).or_insert(Visits(Vec::new())).0.push(sample);
    }

    /// Measures unsettled searches again, and then the points that are least sure.
    pub fn repeat(&mut self, experiment: &mut Experiment) -> Result<(), Halt> {
        for _ in 1..MOST_ATTEMPTS {
            let unsettled = self.visits.iter().filter(|it| it.1.outcome() == Outcome::Unsettled);
            for at in Vec::from_iter(unsettled.map(|it| it.0.clone())) {
                self.add(experiment.sample(&at)?);
            }
        }
        let count = if self.visits.len() < FEWEST_SAMPLES { 0 } else { self.visits.len() };
        for _ in 0..(count / POINTS_PER_REPEAT).min(MOST_REPEATS) {
            let Some(at) = self.least_sure() else { break };
            self.add(experiment.sample(&at)?);
        }
        Ok(())
    }

    /// How visits to one point differ, in the logarithm, over all points.
    fn noise(&self) -> Option<UncertainMean> {
        let noise =
            pooled_noise(&Vec::from_iter(self.visits.values().filter_map(Visits::logarithms)));
        noise.filter(|it| it.degrees_of_freedom > 1 && it.standard_error > 1e-9)
    }

    /// `None` if every valid point is sure enough.
    fn least_sure(&self) -> Option<Levels> {
        let (noise, reach) = (self.noise(), normal_quantile(self.confidence.midpoint(1.0)));
        let error = |visits: &Visits| {
            let own = visits.own_interval().map(|(low, high)| (high - low) / (high + low) / reach);
            let shared = noise.map(|it| it.standard_error / (visits.counted().len() as f64).sqrt());
            own.unwrap_or(0.0).max(shared.unwrap_or(0.0))
        };
        let valid =
            self.visits.iter().filter(|it| it.1.outcome() == Outcome::Ok && it.1.value() > 0.0);
        let valid: Vec<_> =
            valid.map(|(at, visits)| (at, visits.value().ln(), error(visits))).collect();
        let ends = valid.iter().fold((f64::MAX, f64::MIN), |(a, b), it| (a.min(it.1), b.max(it.1)));
        let doubt = |&(_, value, error): &(&Levels, f64, f64)| {
            let from_end = (value - ends.0).min(ends.1 - value);
            let weight = 1.0 + (CONTENDER_WEIGHT - 1.0) * (-from_end / (reach * error)).exp();
            error * weight
        };
        let unsure = valid.iter().filter(|it| it.2 > SURE);
        unsure.max_by(|a, b| doubt(a).total_cmp(&doubt(b))).map(|it| it.0.clone())
    }

    /// One sample for each of `planned` that was measured: the mean of its visits.
    pub fn merged(&self, planned: &[Levels]) -> Vec<Sample> {
        let noise = self.noise();
        let factor = noise.map(|it| it.half_width(self.confidence));
        let merge = |visits: &Visits| {
            let (counted, value, outcome) = (visits.counted(), visits.value(), visits.outcome());
            let first = counted.iter().find(|it| it.outcome == outcome).unwrap_or(&counted[0]);
            let mean = |name: &String| {
                Some((name.clone(), visits.mean(|it| it.metrics.get(name).copied())?))
            };
            let factor = factor.map(|it| (it / (counted.len() as f64).sqrt()).exp());
            let of_noise = factor
                .map(|it| (value / it, value * it))
                .filter(|it| value > 0.0 && it.1.is_finite());
            let intervals = visits.own_interval().into_iter().chain(of_noise);
            Sample {
                value,
                interval: intervals.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))),
                metrics: first.metrics.keys().filter_map(mean).collect(),
                load_s: visits.0.iter().map(|it| it.load_s).sum(),
                ..(*first).clone()
            }
        };
        planned.iter().filter_map(|at| self.visits.get(at)).map(merge).collect()
    }

    pub fn note(&self) -> Option<String> {
        let was_unsettled = |it: &&Visits| it.0[0].outcome == Outcome::Unsettled && it.0.len() > 1;
        let count = self.visits.values().filter(was_unsettled).count();
        let all = self.visits.len();
        (count > 0)
            .then(|| format!("{count} of {all} searches ended unsettled, and were made again"))
    }
}
