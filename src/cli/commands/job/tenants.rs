//! A step with tenants: several loads at once, each on a rig and a thread of its own.

use std::sync::{Arc, Mutex, PoisonError};

use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{OutputFlags, planning};
use crate::cli::load_test::LoadTest;
use crate::cli::saving::result_json;
use crate::cli::saving::running_result::RunningResult;
use crate::cli::terminal::clean_summary;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::cli::{mpi, signals};
use crate::control::requirements::are_tenants_valid;
use crate::control::{Reporter, run_trial, sum_of_tenants};
use crate::data::{Command, Failure, Pace, Plan, Saved, Tenant, TrialResult, WireCounts};
use crate::report::figures;
use crate::rig::{self, Interrupt, LocalRig, Notifier, StartLine, TenantRig};

/// Gives the tenants without a length that of the longest, and returns the step's first result.
pub fn plan(tests: &mut [(String, LoadTest)], output: &OutputFlags) -> Result<Saved, Error> {
    refuse_if(mpi::leader().is_some(), "tenants run on one client; run their job without --mpi")?;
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
    rig::keep_built_in_server();
    let (interrupt, line) = (signals::install(display.clone())?, StartLine::new(tests.len()));
    let company =
        &Company { display, interrupt, line, opening: Mutex::new(()), calls: Mutex::default() };
    for (name, test) in &tests {
        company
            .display
            .unless_quiet(&format!("{name}: {}", figures::load(&test.plan).unwrap_or_default()));
    }
    let mut outcomes: Vec<_> = std::thread::scope(|scope| {
        let spawn = |(name, LoadTest { plan, workload, saved, .. }): (String, LoadTest)| {
            let offer = move || {
                let trial =
                    company.offer(plan, &workload, saved.seed).map_err(|it| it.of(&name))?;
                Ok(TrialResult { name: Some(name), ..trial })
            };
            std::thread::Builder::new().spawn_scoped(scope, offer).map_err(|error| {
                drop(company.line.runner());
                Failure::new(
                    format!("cannot start a tenant's thread: {error}"),
                    "Give fewer tenants.",
                )
            })
        };
        let threads = Vec::from_iter(tests.into_iter().map(spawn));
        threads
            .into_iter()
            .map(|it| it?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    // The others only stopped because one failed.
    outcomes.sort_by_key(|outcome| matches!(outcome, Err(Failure::Interrupted)));
    let outcome = outcomes.into_iter().collect::<Result<Vec<_>, _>>().and_then(|trials| {
        let sum = sum_of_tenants(trials).ok_or(Failure::Interrupted)?;
        running.add_calls(&company.calls.lock().unwrap_or_else(PoisonError::into_inner));
        running.trial_ended(&sum);
        if sum.interrupted {
            Err(Failure::Interrupted)
        } else {
            Ok(are_tenants_valid(&sum, &output.require.require))
        }
    });
    running.close(outcome)
}

/// What the tenants' threads share.
struct Company {
    display: Arc<ProgressDisplay>,
    interrupt: Interrupt,
    line: StartLine,
    /// One mounts at a time, so that all find the same built-in server.
    opening: Mutex<()>,
    calls: Mutex<WireCounts>,
}

impl Company {
    fn offer(
        &self,
        mut plan: Plan,
        workload: &crate::workload::Workload,
        seed: u64,
    ) -> Result<TrialResult, Failure> {
        let runner = self.line.runner();
        let turn = self.opening.lock().unwrap_or_else(PoisonError::into_inner);
        let mut rig =
            LocalRig::open(&plan.setup, workload, self.display.clone(), self.interrupt.clone())?;
        drop(turn);
        planning::follow_bandwidth(&mut plan, workload, Some(rig.facts()))?;
        let pace = plan.pace.ok_or(Failure::Interrupted)?;
        let trial = run_trial(
            &mut TenantRig { rig: &mut rig, line: &self.line },
            pace,
            &plan.trial,
            seed,
            &mut (),
        )?;
        // Cleaning and leaving would be a load on those that are still measured.
        let is_all_over = self.line.meet().is_some();
        drop(runner);
        if plan.cleanup && is_all_over && !trial.interrupted && !trial.has_wrong_data() {
            let cleaned = rig.clean().map(|cleaned| clean_summary(&cleaned, &plan.setup));
            self.display.notice(&cleaned.unwrap_or_else(|failure| failure.to_string()));
        }
        rig.close();
        let mut calls = self.calls.lock().unwrap_or_else(PoisonError::into_inner);
        *calls = *calls + rig.calls();
        Ok(trial)
    }
}
