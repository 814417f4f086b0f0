//! What all studies share: taking samples, seeding searches, and replaying saved samples, which is
//! how a study is resumed.

use super::grid::Space;
use super::seeding::likely_peak;
use super::{compare, scale, screen, surface};
use crate::data::{Failure, Levels, Method, Metric, Outcome, Rate, Sample, Study, StudyPlan};

pub const MAX_SAMPLES: usize = 20_000;

/// Why no further sample can be had.
#[derive(Debug, PartialEq)]
pub enum Halt {
    OutOfBudget,
    Failed(Failure),
}

impl From<Failure> for Halt {
    fn from(failure: Failure) -> Halt {
        Halt::Failed(failure)
    }
}

impl Halt {
    /// Records how the work ended. Running out of budget is an outcome, and no failure.
    pub(super) fn explain(
        self,
        outcome: &mut Outcome,
        notes: &mut Vec<String>,
    ) -> Result<(), Failure> {
        *outcome = match self {
            Halt::OutOfBudget => Outcome::OutOfBudget,
            Halt::Failed(Failure::Interrupted) => Outcome::Interrupted,
            Halt::Failed(_) => Outcome::CutShort,
        };
        let Halt::Failed(failure) = self else {
            notes.push("the budget ran out; carry on with --resume".into());
            return Ok(());
        };
        Err(failure)
    }
}

/// One sample to take.
pub struct Order<'a> {
    pub factors: &'a Levels,
    /// The peak rate that the finished samples suggest.
    pub start: Option<Rate>,
    pub seed: u64,
}

/// Takes samples: of a server, a command or a model.
pub trait Bench {
    fn sample(&mut self, order: &Order) -> Result<Sample, Halt>;
    /// Gets the study after each new sample.
    fn save(&mut self, study: &Study);
}

pub(super) struct Lab<'a> {
    pub study: &'a mut Study,
    pub seed: u64,
    bench: &'a mut dyn Bench,
    space: Space,
    /// The saved samples that have not been asked for yet.
    unreplayed: Vec<usize>,
}

impl Lab<'_> {
    pub fn sample(&mut self, factors: &Levels) -> Result<Sample, Halt> {
        let samples = &self.study.samples;
        if let Some(at) = self.unreplayed.iter().position(|&i| samples[i].factors == *factors) {
            return Ok(samples[self.unreplayed.remove(at)].clone());
        }
        let seed =
            self.seed.wrapping_add((samples.len() as u64).wrapping_mul(0xd1b5_4a32_d192_ed03));
        let sample = self.bench.sample(&Order {
            factors,
            start: likely_peak(&self.space, samples, factors),
            seed,
        })?;
        self.study.samples.push(sample.clone());
        self.bench.save(self.study);
        Ok(sample)
    }
}

/// Checks the plan, and lists the samples that are known beforehand. An error names the remedy.
pub fn planned_samples(plan: &StudyPlan, seed: u64) -> Result<Vec<Levels>, String> {
    super::grid::check_factors(plan)?;
    match plan.method {
        Method::Surface { design, samples } => {
            surface::planned(&plan.factors, design, samples, seed)
        }
        Method::Screen { fold_over, repeats, shuffle, .. } => {
            screen::planned(&plan.factors, fold_over, repeats, shuffle.then_some(seed))
        }
        Method::Scale { validate } => scale::planned(&plan.factors, validate),
        Method::Compare(compare) => compare::planned(&plan.factors, compare.rounds),
        Method::Coverage | Method::Predict => {
            Err("this study takes no samples; run it again".into())
        }
    }
}

/// Takes the samples that `study` lacks, and works out its findings.
pub fn carry_out(study: &mut Study, seed: u64, bench: &mut dyn Bench) -> Result<(), Failure> {
    let plan = study.plan.clone();
    let planned = planned_samples(&plan, seed).map_err(|why| Failure::new(why, "Start afresh."))?;
    *study = Study { samples: study.measured().cloned().collect(), ..Study::new(plan.clone()) };
    let (space, unreplayed) = (Space::new(&plan.factors), (0..study.samples.len()).collect());
    let mut lab = Lab { study, seed, bench, space, unreplayed };
    let ending = match plan.method {
        Method::Scale { validate } => scale::evaluate(&mut lab, validate),
        Method::Compare(compare) => compare::in_rounds(&mut lab, &compare),
        method => {
            let samples: Result<Vec<_>, _> = planned.iter().map(|at| lab.sample(at)).collect();
            samples.and_then(|samples| match method {
                Method::Screen { .. } => screen::find_effects(lab.study, &samples),
                _ => surface::predict_the_rest(lab.study, &samples),
            })
        }
    };
    study.notes.extend(searches_note(study));
    study.outcome = judge(study);
    ending.or_else(|halt| halt.explain(&mut study.outcome, &mut study.notes))
}

/// A valid search may still have found a wide interval, or a server that drifts.
fn searches_note(study: &Study) -> Option<String> {
    (study.plan.nfs_metric(study.plan.main_metric())? == Metric::Peak).then_some(())?;
    let valid = study.measured().filter(|sample| sample.outcome == Outcome::Ok);
    let mut notes = valid.filter_map(|sample| sample.notes.first());
    let first = notes.next()?;
    let (count, all) = (1 + notes.count(), study.measured().count());
    Some(format!("{count} of {all} searches have a note, the first that {first}"))
}

/// A study is as good as its worst sample.
fn judge(study: &mut Study) -> Outcome {
    let flawed: Vec<&Sample> =
        study.samples.iter().filter(|it| it.outcome != Outcome::Ok).collect();
    let Some(first) = flawed.first() else { return Outcome::Ok };
    let why = first.notes.first().map_or(String::new(), |note| format!(": {note}"));
    let (count, all, outcome) = (flawed.len(), study.measured().count(), first.outcome);
    let note = format!("{count} of {all} samples are not valid; the first is {outcome}{why}");
    study.notes.insert(0, note);
    outcome
}
