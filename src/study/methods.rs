//! Plans a study, runs it by its method, and judges its samples.

use super::experiment::Experiment;
use super::{Sampler, compare, scale, screening, surface};
use crate::data::{Failure, Levels, Method, Metric, Outcome, Sample, Study, StudyPlan};

/// Checks the plan, and lists the samples that are known beforehand. An error names the remedy.
pub fn planned_samples(plan: &StudyPlan, seed: u64) -> Result<Vec<Levels>, String> {
    super::grid::check_factors(plan)?;
    match plan.method {
        Method::Surface { design, samples } => {
            surface::planned(&plan.factors, design, samples, seed)
        }
        Method::Screen(screen) => screening::planned(&plan.factors, &screen, seed),
        Method::Scale { validate } => scale::planned(&plan.factors, validate),
        Method::Compare(compare) => compare::planned(&plan.factors, compare.rounds, seed),
        Method::Coverage | Method::Predict => {
            Err("this study takes no samples; run it again".into())
        }
    }
}

/// Takes the samples that `study` lacks, and works out its findings.
pub fn carry_out(study: &mut Study, seed: u64, sampler: &mut dyn Sampler) -> Result<(), Failure> {
    let plan = study.plan.clone();
    planned_samples(&plan, seed).map_err(|why| Failure::new(why, "Start afresh."))?;
    let (samples, scaling) = (study.taken().cloned().collect(), study.scaling.take());
    *study = Study { samples, scaling, ..Study::new(plan.clone()) };
    let mut experiment = Experiment::new(study, seed, sampler);
    let ending = match plan.method {
        Method::Scale { validate } => scale::evaluate(&mut experiment, validate),
        Method::Compare(compare) => compare::in_rounds(&mut experiment, &compare),
        Method::Surface { design, samples } => surface::survey(&mut experiment, design, samples),
        Method::Screen(screen) => screening::screen(&mut experiment, &screen),
        Method::Coverage | Method::Predict => unreachable!("they have no planned samples"),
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
