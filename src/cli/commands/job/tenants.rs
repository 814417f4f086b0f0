//! A step with tenants: several loads at once, each on a rig of its own.

use std::sync::Arc;

use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{OutputFlags, planning};
use crate::cli::load_test::LoadTest;
use crate::cli::saving::result_json;
use crate::cli::saving::running_result::RunningResult;
use crate::cli::terminal::clean_summary;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::cli::{mpi, signals};
use crate::control::requirements::are_tenants_valid;
use crate::control::run_tenants;
use crate::data::{Command, Failure, Pace, Plan, Saved, Tenant};
use crate::report::figures;
use crate::rig::mpi::MpiRig;
use crate::rig::{Interrupt, LocalRig, Tenancy};

/// Gives the tenants without a length that of the longest, and returns the step's first result.
pub fn plan(tests: &mut [(String, LoadTest)], output: &OutputFlags) -> Result<Saved, Error> {
    let length_s = |plan: &Plan| {
        plan.pace?.profile().map(|it| it.length_ns() as f64 / 1e9).or(plan.trial.duration_s)
    };
    let longest_s = tests.iter().filter_map(|(_, test)| length_s(&test.plan)).reduce(f64::max);
    let is_verified = |(_, test): &(String, LoadTest)| test.plan.setup.verify;
    let built_in = || tests.iter().filter(|(_, test)| test.plan.setup.target.is_none());
    refuse_if(
        built_in().any(is_verified) && !built_in().all(is_verified),
        "the built-in server keeps the data of all tenants or of none; give each verify = true",
    )?;
    for (_, LoadTest { plan, .. }) in tests.iter_mut() {
        refuse_if(
            longest_s.is_none(),
            "tenants need a length; give a duration, or a rate like \"5k@3m\"",
        )?;
        refuse_if(
            plan.trial.finds_depth,
            "a tenant's depth cannot be found beside the others; give a number",
        )?;
        if plan.pace.and_then(Pace::profile).is_none() {
            plan.trial.duration_s = plan.trial.duration_s.or(longest_s);
            // Their windows begin together.
            plan.trial.warmup_s.get_or_insert(0.0);
        }
    }
    let tenants =
        tests.iter().map(|(name, test)| Tenant { name: name.clone(), plan: test.plan.clone() });
    let seed = tests.first().map(|(_, test)| test.saved.seed);
    let mut saved =
        Saved { tenants: tenants.collect(), ..result_json::begin(Command::Run, seed, None) };
    output.require.put_on(&mut saved).map(|()| saved)
}

pub fn run(mut tests: Vec<(String, LoadTest)>, output: &OutputFlags) -> Result<Exit, Error> {
    let display = Arc::new(ProgressDisplay::new(output.quiet));
    let mut running = RunningResult::open(plan(&mut tests, output)?, output, display.clone())?;
    let interrupt = signals::install(display.clone())?;
    let outcome = open(&tests, &display, &interrupt).and_then(|mut tenancy| {
        let measured = measure(&mut tenancy, &tests, &mut running, output);
        for (rig, (_, LoadTest { plan, .. })) in tenancy.rigs().into_iter().zip(&tests) {
            if plan.cleanup && measured.is_ok() && !running.saved.has_wrong_data() {
                let cleaned = rig.clean().map(|cleaned| clean_summary(&cleaned, &plan.setup));
                running.notice(&cleaned.unwrap_or_else(|failure| failure.to_string()));
            }
            rig.close();
            running.saved.add_calls(&rig.calls());
        }
        measured
    });
    running.close(outcome)
}

fn open(
    tests: &[(String, LoadTest)],
    display: &Arc<ProgressDisplay>,
    interrupt: &Interrupt,
) -> Result<Tenancy, Failure> {
    fn each<R>(
        tests: &[(String, LoadTest)],
        open: impl Fn(&LoadTest) -> Result<R, Failure>,
    ) -> Result<Vec<(String, R)>, Failure> {
        tests
            .iter()
            .map(|(name, test)| Ok((name.clone(), open(test).map_err(|it| it.of(name))?)))
            .collect()
    }
    match mpi::leader() {
        Some(leader) => each(tests, |it| {
            MpiRig::open(&leader, &it.plan.setup, &it.workload, display.clone(), interrupt.clone())
        })
        .map(Tenancy::Ranks),
        None => each(tests, |it| {
            LocalRig::open(&it.plan.setup, &it.workload, display.clone(), interrupt.clone())
        })
        .map(Tenancy::Local),
    }
}

/// Says whether the result is valid.
fn measure(
    tenancy: &mut Tenancy,
    tests: &[(String, LoadTest)],
    running: &mut RunningResult,
    output: &OutputFlags,
) -> Result<bool, Failure> {
    let mut tenants = Vec::new();
    for (rig, (name, test)) in tenancy.rigs().into_iter().zip(tests) {
        let mut plan = test.plan.clone();
        planning::follow_bandwidth(&mut plan, &test.workload, Some(rig.facts()))?;
        running
            .display()
            .unless_quiet(&format!("{name}: {}", figures::load(&plan).unwrap_or_default()));
        tenants.push((Tenant { name: name.clone(), plan }, test.saved.seed));
    }
    running.saved.tenants = tenants.iter().map(|it| it.0.clone()).collect();
    let sum = run_tenants(tenancy, &tenants)?;
    let (is_interrupted, is_valid) =
        (sum.interrupted, are_tenants_valid(&sum, &output.require.require));
    running.saved.trials.push(sum);
    running.save_now();
    if is_interrupted { Err(Failure::Interrupted) } else { Ok(is_valid) }
}
