//! One smooth model of the throughput, fitted to all samples at once.

use std::f64::consts::PI;

use enum_map::Enum;
use strum::VariantArray;

use super::parameters::{Ranges, Spot, moved};
use super::terms::{Family, Terms};
use crate::data::{Fall, Parameter};
use crate::stats::{Shrinkage, t_quantile};

/// Drift is a sum of slow waves through the samples, one for so many of them.
const SAMPLES_PER_WAVE: usize = 8;
const MAX_WAVES: usize = 12;
/// Where the samples do not tell, a family of terms has this share of the noise.
const USUAL_SHARE: f64 = 0.2;
/// And parameters interact by this share of what their curves bend.
const INTERACTION_SHARE: f64 = 0.5;
/// The finer terms that the model lacks are taken for this share of their family's size.
const LEFT_OUT_SHARE: f64 = 0.5;
/// A fraction whose ends differ by less is as good as straight, in the logarithm.
const STRAIGHT_DEPTH: f64 = 0.5;
/// It keeps a ratio and its interval finite, whatever a command prints.
const MAX_LOGARITHM: f64 = 230.0;

type Fit = Shrinkage<{ Family::LENGTH }>;

/// A throughput, or a ratio of two, and how far its interval reaches each way in the logarithm.
#[derive(Clone, Copy)]
pub struct Prediction {
    pub value: f64,
    below: f64,
    above: f64,
}

impl Prediction {
    pub fn interval(&self) -> (f64, f64) {
        let [below, above] = [self.below, self.above].map(|it| it.clamp(0.0, MAX_LOGARITHM).exp());
        (self.value / below, self.value * above)
    }

    pub(super) fn over(&self, other: &Prediction) -> Prediction {
        let (below, above) = (self.below.hypot(other.above), self.above.hypot(other.below));
        Prediction { value: self.value / other.value, below, above }
    }

    fn widened(self, below: f64, above: f64) -> Prediction {
        Prediction { below: self.below.hypot(below), above: self.above.hypot(above), ..self }
    }
}

pub struct Model {
    pub(super) terms: Terms,
    fit: Fit,
    /// The mean logarithm, which the fit leaves out.
    level: f64,
    /// The variance by which the terms miss the server's true curves.
    misfit: f64,
    /// An interval's reach, in standard deviations.
    reach: f64,
}

impl Model {
    /// `known` is in the order of measuring. `None` if it is empty, or holds no throughputs.
    pub(super) fn new(
        ranges: &Ranges,
        falls: &[Fall],
        known: &[(Spot, f64)],
        confidence: f64,
    ) -> Option<Model> {
        let first = Model::with(Terms::new(ranges, falls), known, confidence)?;
        let mut terms = first.terms.clone();
        for &parameter in Parameter::VARIANTS.iter().filter(|it| it.is_fraction()) {
            let (least, most) = ranges.ends(parameter);
            let at = |value| first.throughput(&moved(ranges.middle(), parameter, value));
            let slowdown = Some(at(least) / at(most)).filter(|it| it.ln().abs() > STRAIGHT_DEPTH);
            terms.slowdowns[parameter] = slowdown.unwrap_or(1.0);
        }
        match terms.slowdowns == first.terms.slowdowns {
            true => Some(first),
            false => Model::with(terms, known, confidence),
        }
    }

    fn with(terms: Terms, known: &[(Spot, f64)], confidence: f64) -> Option<Model> {
        let count = known.len() as f64;
        let waves = || (1..=(known.len() / SAMPLES_PER_WAVE).min(MAX_WAVES)).map(|it| it as f64);
        let priors = terms.with_priors(&known.first()?.0).into_iter().map(|term| term.1);
        let of_waves = waves().map(|wave| Family::Drift.of_size(1.0 / wave.sqrt()));
        let priors: Vec<_> = priors.chain(of_waves).collect();
        let row = |(turn, (spot, _)): (usize, &(Spot, f64))| {
            let drift = waves().map(|wave| (PI * wave * (turn as f64 + 0.5) / count).cos());
            terms.row(spot).into_iter().chain(drift).collect()
        };
        let rows: Vec<Vec<f64>> = known.iter().enumerate().map(row).collect();
        let level = known.iter().map(|it| it.1.ln()).sum::<f64>() / count;
        let values: Vec<f64> = known.iter().map(|it| it.1.ln() - level).collect();
        let fit = Fit::new(&rows, &values, &priors, usual_sizes)?;
        let seen = fit.noise.powi(2) - repeat_variance(known, &fit.residuals).unwrap_or(0.0);
        let cut_off = [Family::Bend, Family::Interaction, Family::Change]
            .map(|family| (LEFT_OUT_SHARE * fit.family_sizes[family as usize]).powi(2));
        let misfit = seen.max(0.0) + cut_off.iter().sum::<f64>();
        let reach = t_quantile(confidence.midpoint(1.0), fit.degrees_of_freedom);
        Some(Model { terms, fit, level, misfit, reach })
    }

    pub(super) fn throughput(&self, spot: &Spot) -> f64 {
        (self.level + self.fit.at(&self.terms.row(spot))).clamp(-MAX_LOGARITHM, MAX_LOGARITHM).exp()
    }

    /// A sample's standard deviation around the model and the drift, in the logarithm.
    pub(super) fn noise(&self) -> f64 {
        self.fit.noise
    }

    /// The standard deviation at `spot` that further samples would take away, in the logarithm.
    pub(super) fn doubt(&self, spot: &Spot) -> f64 {
        self.fit.variance_at(&self.terms.row(spot)).sqrt()
    }

    /// The `count` of `spots` whose samples would teach most about them all.
    pub(super) fn most_telling(&self, spots: &[Spot], count: usize) -> Vec<Spot> {
        let rows: Vec<_> = spots.iter().map(|spot| self.terms.row(spot)).collect();
        self.fit.most_telling(&rows, count).into_iter().map(|at| spots[at]).collect()
    }

    fn drift(&self) -> f64 {
        self.fit.family_sizes[Family::Drift as usize]
    }

    /// The interval is for the throughput without noise.
    pub fn predict(&self, spot: &Spot) -> Prediction {
        // Drift that is slower than the study hides in its level, and is like the slowest wave.
        let variance = self.doubt(spot).powi(2) + self.misfit + self.drift().powi(2) / 2.0;
        let (value, reach) = (self.throughput(spot), self.reach * variance.sqrt());
        let with_edges = |edge: fn(&Fall) -> f64| {
            let mut terms = self.terms.clone();
            terms.falls.iter_mut().for_each(|fall| fall.edge_bytes = edge(fall));
            self.level + self.fit.at(&terms.row(spot)) - value.ln()
        };
        let [early, late] = [with_edges(|it| it.low_bytes), with_edges(|it| it.high_bytes)];
        Prediction { value, below: reach, above: reach }
            .widened(early.min(late).min(0.0), early.max(late).max(0.0))
    }

    /// The interval is for one new sample.
    pub(super) fn predict_sample(&self, spot: &Spot) -> Prediction {
        let reach = self.reach * self.noise().hypot(self.drift());
        self.predict(spot).widened(reach, reach)
    }
}

fn usual_sizes(noise: f64, sizes: &[f64; Family::LENGTH]) -> [f64; Family::LENGTH] {
    let mut usual = [USUAL_SHARE * noise; Family::LENGTH];
    for family in [Family::Interaction, Family::Change] {
        let of_bends = INTERACTION_SHARE * sizes[Family::Bend as usize];
        usual[family as usize] = of_bends.max(USUAL_SHARE * noise);
    }
    usual
}

/// Of the residuals of one workload's samples. `None` if no workload was repeated.
fn repeat_variance(known: &[(Spot, f64)], residuals: &[f64]) -> Option<f64> {
    let half_square = |at: usize| {
        let before = known[..at].iter().rposition(|it| it.0 == known[at].0)?;
        Some((residuals[at] - residuals[before]).powi(2) / 2.0)
    };
    let halves: Vec<f64> = (0..known.len()).filter_map(half_square).collect();
    (!halves.is_empty()).then(|| halves.iter().sum::<f64>() / halves.len() as f64)
}
