//! Completes a draft of a plan with its workload, and checks the two together.

use crate::cli::exit::{Error, refuse_if};
use crate::data::units::printable;
use crate::data::values::{self, RateOrBandwidth};
use crate::data::{Draft, Failure, Pace, Plan, Rate, SavedWorkload, Setup, SetupFacts};
use crate::rig::{rate_for_bandwidth, refusal_of_existing, refuse_what_the_version_lacks};
use crate::workload::Workload;

/// The plan of a command that has one load or one search.
pub fn finish(mut draft: Draft, workload: &Workload) -> Result<Plan, Error> {
    adopt_workload(&mut draft, workload)?;
    check(&draft, workload)?;
    refuse_options_without_effect(&draft)?;
    Ok(draft.plan)
}

/// The same for a plan that was read from a result.
pub fn finish_saved(plan: Plan) -> Result<(Plan, Workload), Error> {
    let (draft, workload) = reopen(plan)?;
    check(&draft, &workload)?;
    refuse_options_without_effect(&draft)?;
    Ok((draft.plan, workload))
}

/// Holds a saved plan to the limits of the flags.
pub fn reopen(plan: Plan) -> Result<(Draft, Workload), Error> {
    let plan = with_sound_targets(plan)?;
    let workload = Workload::from_toml(&plan.workload.toml)?;
    Ok((Draft::of_saved(plan).map_err(Error::Usage)?, workload))
}

/// For a plan whose targets come from a file of wbgen's.
pub fn with_sound_targets(plan: Plan) -> Result<Plan, Error> {
    let Setup { target, targets, .. } = &plan.setup;
    let is_shared_soundly = targets.is_empty()
        || (2..=Setup::MAX_TARGETS).contains(&targets.len())
            && target.as_ref() == Some(&targets[0].target);
    let mut all = target.iter().chain(targets.iter().map(|arg| &arg.target));
    refuse_if(
        !is_shared_soundly || all.any(|target| target.hosts.is_empty()),
        "its targets are damaged",
    )?;
    Ok(plan)
}

/// Saves the workload in the plan, and takes from it the defaults that it has.
pub fn adopt_workload(draft: &mut Draft, workload: &Workload) -> Result<(), Error> {
    let Draft { plan, given } = draft;
    plan.workload = SavedWorkload {
        name: workload.name.clone(),
        ops: workload.ops.into_iter().filter(|&(_, share)| share > 0.0).collect(),
        toml: workload.to_toml(),
    };
    if !given.has("max-latency") {
        plan.trial.max_latency_s = workload.usual_max_latency_s();
    }
    let is_open = |pace: &&mut Pace| !given.has("arrival") && pace.profile().is_none();
    if let Some(Pace::Open { arrival, .. }) = plan.pace.as_mut().filter(is_open) {
        *arrival = workload.arrival.unwrap_or_default();
    }
    let usage = |failure: Failure| Error::Usage(failure.to_string());
    if let Some(Ok(RateOrBandwidth::BytesPerS(per_s))) =
        given.text("to").map(values::rate_or_bandwidth)
    {
        plan.trial.bytes_per_s = Some(per_s);
    }
    follow_bandwidth(plan, workload, None).map_err(usage)
}

/// Refuses options that contradict each other or the workload.
pub fn check(draft: &Draft, workload: &Workload) -> Result<(), Error> {
    draft.check_conflicts().map_err(Error::usage)?;
    let Setup { existing, nfs_version, .. } = &draft.plan.setup;
    let refusal = (existing.as_ref().and_then(|_| refusal_of_existing(workload)))
        .or_else(|| refuse_what_the_version_lacks(workload, (*nfs_version)?).err());
    refusal.map_or(Ok(()), |refusal| Err(Error::Usage(refusal.to_string())))
}

pub fn refuse_options_without_effect(draft: &Draft) -> Result<(), Error> {
    draft.effects().try_for_each(|(_, _, effect)| effect).map_err(Error::usage)
}

/// `keys` name the workload's parameters that a flag or a factor sets.
pub fn refuse_reshaping_existing<'a>(
    setup: &Setup,
    mut keys: impl Iterator<Item = &'a str>,
) -> Result<(), Error> {
    match keys.find(|key| setup.existing.is_some() && Workload::shapes_files(key)) {
        Some(key) => Err(Error::Usage(format!(
            "--existing takes the files as they are, so {} does not apply",
            printable(key.as_bytes())
        ))),
        None => Ok(()),
    }
}

/// Gives a plan with a bandwidth its rate of calls. That depends on the server's largest transfers,
/// so it is done again once they are known.
pub fn follow_bandwidth(
    plan: &mut Plan,
    workload: &Workload,
    facts: Option<&SetupFacts>,
) -> Result<(), Failure> {
    let rate = match &mut plan.pace {
        Some(Pace::Open { rate, .. }) => Some(rate),
        _ => plan.curve.as_mut().and_then(|curve| curve.to.as_mut()),
    };
    if let Some((rate, bytes_per_s)) = rate.zip(plan.trial.bytes_per_s) {
        *rate = rate_for_bandwidth(bytes_per_s, workload, plan.setup.files, facts)?;
    }
    Ok(())
}

/// For a server that takes the largest transfers.
pub fn rate_of_calls(
    load: RateOrBandwidth,
    workload: &Workload,
    files: Option<u64>,
) -> Result<Rate, Failure> {
    match load {
        RateOrBandwidth::Calls(rate) => Ok(rate),
        RateOrBandwidth::BytesPerS(per_s) => rate_for_bandwidth(per_s, workload, files, None),
    }
}
