//! Chen and Patterson's self-scaling evaluation: one curve for each of five parameters, around a
//! focal point in each performance region.

mod parameters;
mod predict;
mod regions;

use enum_map::EnumMap;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use strum::VariantArray;

use super::Halt;
use super::experiment::Experiment;
use crate::data::Parameter::{self, Concurrency, MeanSize, UniqueBytes};
use crate::data::{Factor, Failure, Levels, Scaling, ScalingCurve, ScalingRegion, Validation};
use crate::stats::median;
use parameters::{Ranges, levels_of, tidy};
pub use parameters::{Spot, factors, parse_factor, spot_of};
use predict::predict;
pub use predict::predict_grid;

const MAX_VALIDATED: usize = 10_000;
/// Every prediction is divided by the focal throughput four times over, so that is measured best.
const FOCAL_SAMPLES: usize = 3;
/// They narrow an edge between two doublings to 9%.
const BISECTIONS: usize = 3;
/// A working set fits a level while it keeps this share of the throughput.
const STILL_FITS: f64 = 0.85;

/// Stand-ins for the samples of a server with two regions. The real ones follow from the data.
pub(super) fn planned(factors: &[Factor], validate: usize) -> Result<Vec<Levels>, String> {
    if validate > MAX_VALIDATED {
        return Err(format!("validate on up to {MAX_VALIDATED} workloads"));
    }
    let ranges = Ranges::new(factors)?;
    let along = |parameter: Parameter| {
        let middle = ranges.middle();
        ranges.0[parameter].iter().map(move |&value| levels_of(&moved(middle, parameter, value)))
    };
    let others = &Parameter::VARIANTS[1..];
    let curves = [&[MeanSize, Concurrency, UniqueBytes], others, others].concat();
    let random = std::iter::repeat_n(levels_of(&ranges.middle()), validate);
    Ok(curves.into_iter().flat_map(along).chain(random).collect())
}

fn moved(mut spot: Spot, parameter: Parameter, value: f64) -> Spot {
    spot[parameter] = value;
    spot
}

struct Survey<'a, 'b> {
    experiment: &'a mut Experiment<'b>,
    ranges: Ranges,
    known: Vec<(Spot, f64)>,
}

pub(super) fn evaluate(experiment: &mut Experiment, validate: usize) -> Result<(), Halt> {
    let ranges = Ranges::new(&experiment.study.plan.factors)
        .map_err(|why| Failure::new(why, "Start afresh."))?;
    let mut survey = Survey { experiment, ranges, known: Vec::new() };
    let scaling = survey.curves()?;
    if scaling.regions.len() == 1 {
        let note = "throughput does not fall off within these unique bytes; raise --max-bytes to \
                    find the size of the cache";
        survey.experiment.study.notes.push(note.into());
    }
    survey.experiment.study.scaling = Some(scaling.clone());
    survey.validate(scaling, validate)
}

impl Survey<'_, '_> {
    fn measure(&mut self, spot: Spot) -> Result<f64, Halt> {
        let throughput = self.experiment.sample(&levels_of(&spot))?.value;
        if throughput <= 0.0 {
            let remedy = "Start afresh with a longer --duration, or with narrower ranges.";
            return Err(Failure::new(
                "a sample had no throughput, so no curve can be drawn",
                remedy,
            )
            .into());
        }
        self.known.push((spot, throughput));
        Ok(throughput)
    }

    /// The median of at least `samples` measurements.
    fn at(&mut self, spot: Spot, samples: usize) -> Result<f64, Halt> {
        loop {
            let here: Vec<f64> =
                self.known.iter().filter(|it| it.0 == spot).map(|it| it.1).collect();
            if here.len() >= samples {
                return Ok(median(here));
            }
            self.measure(spot)?;
        }
    }

    fn curve(&mut self, focal: Spot, parameter: Parameter) -> Result<ScalingCurve, Halt> {
        let mut values = [&self.ranges.0[parameter][..], &[focal[parameter]]].concat();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let point = |value| Ok((value, self.at(moved(focal, parameter, value), 1)?));
        Ok(ScalingCurve {
            parameter,
            points: values.into_iter().map(point).collect::<Result<_, Halt>>()?,
        })
    }

    fn curves(&mut self) -> Result<Scaling, Halt> {
        let mut focal = self.ranges.middle();
        for parameter in [MeanSize, Concurrency] {
            focal[parameter] = halfway(&self.curve(focal, parameter)?.points);
        }
        let coarse = self.curve(focal, UniqueBytes)?.points;
        let plateaus = regions::plateaus(&coarse);
        let mut edges = vec![coarse[0].0];
        for plateau in &plateaus[..plateaus.len() - 1] {
            edges.push(self.edge(focal, coarse[plateau.end - 1], coarse[plateau.end].0)?);
        }
        edges.push(coarse[coarse.len() - 1].0);
        let region = |(plateau, ends): (&std::ops::Range<usize>, &[f64])| {
            let middle = coarse[plateau.start.midpoint(plateau.end - 1)].0;
            self.region(moved(focal, UniqueBytes, middle), ends[0], ends[1])
        };
        let regions =
            plateaus.iter().zip(edges.windows(2)).map(region).collect::<Result<_, _>>()?;
        let on_curve =
            self.known.iter().filter(|it| moved(focal, UniqueBytes, it.0[UniqueBytes]) == it.0);
        self.ranges.0[UniqueBytes] = on_curve.map(|it| it.0[UniqueBytes]).collect();
        let unique_bytes = self.curve(focal, UniqueBytes)?;
        self.ranges.0[UniqueBytes].sort_by(f64::total_cmp);
        Ok(Scaling { unique_bytes, regions, validation: None })
    }

    /// Where the throughput begins to fall, between the end of a plateau and the next point.
    fn edge(
        &mut self,
        focal: Spot,
        (mut fits, level): (f64, f64),
        mut spills: f64,
    ) -> Result<f64, Halt> {
        for _ in 0..BISECTIONS {
            let bytes = tidy(UniqueBytes, (fits * spills).sqrt());
            let holds = self.at(moved(focal, UniqueBytes, bytes), 1)? >= STILL_FITS * level;
            *(if holds { &mut fits } else { &mut spills }) = bytes;
        }
        Ok((fits * spills).sqrt().round())
    }

    fn region(
        &mut self,
        focal: Spot,
        from_bytes: f64,
        to_bytes: f64,
    ) -> Result<ScalingRegion, Halt> {
        let focal_throughput = self.at(focal, FOCAL_SAMPLES)?;
        let curves = Parameter::VARIANTS[1..].iter().map(|&parameter| self.curve(focal, parameter));
        let curves = curves.collect::<Result<_, _>>()?;
        Ok(ScalingRegion {
            from_bytes,
            to_bytes,
            focal_point: focal.into_array(),
            focal_throughput,
            curves,
        })
    }

    fn validate(&mut self, mut scaling: Scaling, count: usize) -> Result<(), Halt> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.experiment.seed);
        let mut pairs = Vec::new();
        for _ in 0..count {
            let spot = EnumMap::from_fn(|parameter| self.ranges.draw(parameter, &mut random));
            let predicted =
                predict(&scaling, &spot).map_err(|why| Failure::new(why, "Start afresh."))?;
            pairs.push((self.measure(spot)?, predicted));
            let mut errors: Vec<f64> =
                pairs.iter().map(|(real, told)| (told / real - 1.0).abs()).collect();
            errors.sort_by(f64::total_cmp);
            let p75_error = errors[(errors.len() * 3).div_ceil(4) - 1];
            scaling.validation =
                Some(Validation { pairs: pairs.clone(), median_error: median(errors), p75_error });
            self.experiment.study.scaling = Some(scaling.clone());
        }
        Ok(())
    }
}

/// The value whose throughput is nearest to halfway between the curve's least and most.
fn halfway(points: &[(f64, f64)]) -> f64 {
    let throughputs = || points.iter().map(|point| point.1);
    let half = throughputs().fold(f64::MAX, f64::min).midpoint(throughputs().fold(0.0, f64::max));
    let miss = |point: &&(f64, f64)| (point.1 - half).abs();
    points.iter().min_by(|a, b| miss(a).total_cmp(&miss(b))).map_or(0.0, |point| point.0)
}
