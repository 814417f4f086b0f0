//! `wbgen failover`: hold a load through outages, and see whether the server has kept its word.

use std::path::Path;
use std::time::Duration;

use super::verify;
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{LoadFlags, PaceFlags, PlanFlag};
use crate::cli::hooks::injector::{Cause, Injector};
use crate::cli::load_test::LoadTest;
use crate::cli::saving::running_result::RunningResult;
use crate::control::{FailoverPlan, Held, Reporter, hold_through_outages};
use crate::data::{Command, Failure, Fill, FindingKind, Pace, Plan, Setup, values};
use crate::report::origin::shell_word;
use crate::rig::{self, Interrupt};

const USUAL_WARMUP_S: f64 = 1.0;
const USUAL_BASELINE_S: f64 = 10.0;
const WAIT_AFTER_COMMAND_S: f64 = 30.0;
const WAIT_FOR_USER_S: f64 = 600.0;
const WAIT_FOR_RECOVERY_S: f64 = 60.0;
/// With fewer calls, a stall could begin or end unseen for over a tenth of a second.
const LEAST_RATE_PER_S: f64 = 20.0;
/// The built-in server keeps them in memory.
const BUILT_IN_FILES: u64 = 2000;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen failover --rate 2000               try it on the built-in server
  wbgen failover filer:/vol/a --rate 20k --files 100k --html failover.html
  wbgen failover a,b:/vol/a --rate 20k --inject 'ssh filer takeover' --journal a.journal

The load lasts until the server has recovered, and at least for --duration.")]
pub struct Flags {
    #[command(flatten)]
    pace: PaceFlags,
    #[command(flatten)]
    outage: OutageFlags,
    #[command(flatten)]
    load: LoadFlags,
    #[command(flatten)]
    _plan: PlanFlag,
}

#[derive(Debug, clap::Args)]
pub struct OutageFlags {
    /// Run this by sh once there is a baseline [default: you cause the outage]
    #[arg(long, value_name = "CMD", help_heading = "Outage")]
    inject: Option<String>,
    /// Wait for so many outages, such as a takeover and a giveback
    #[arg(long, value_name = "N", default_value = "1", help_heading = "Outage")]
    #[arg(value_parser = values::count::<usize>(1..=1000))]
    outages: usize,
    /// Measure this long before the first [default: 10s, or a fifth of a short --duration]
    #[arg(long, value_name = "D", value_parser = values::positive_span, help_heading = "Outage")]
    baseline: Option<Duration>,
    /// Wait this long for an outage, and for the latency to come back [default: 10m, or 30s after
    /// --inject has ended; 60s]
    #[arg(long, value_name = "D", value_parser = values::positive_span, help_heading = "Outage")]
    #[arg(hide_short_help = true)]
    wait: Option<Duration>,
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let Flags { pace, outage: OutageFlags { inject, outages, baseline, wait }, load, .. } = flags;
    refuse_if(
        !pace.0.has("rate"),
        "--rate is missing; give one that the server holds, like --rate 5k",
    )?;
    refuse_if(
        load.settings().has("accuracy"),
        "the outages decide when it ends, so --accuracy does not apply",
    )?;
    let asked = load.draft(Plan::default(), &pace.0)?.plan.setup;
    let verify = asked.existing.is_none() && asked.fill != Some(Fill::Sparse);
    let files = asked.target.is_none().then_some(BUILT_IN_FILES);
    let setup = Setup { verify, journalled: verify, hard: true, files, ..Setup::default() };
    let mut test =
        LoadTest::new(Command::Failover, Plan { setup, ..Plan::default() }, &pace.0, load)?;
    let pace = steady_pace(&test.plan)?;
    if test.output.dry_run {
        return test.dry_run(Some(pace));
    }
    let cause = match inject {
        Some(command) => Cause::Command(command),
        None if asked.target.is_none() => Cause::BuiltIn,
        None => Cause::ByHand,
    };
    let (least_s, wait_s) = (test.plan.trial.duration_s, wait.map(|it| it.as_secs_f64()));
    let part_of_all =
        |usual_s: f64, share: f64| least_s.map_or(usual_s, |it| usual_s.min(it * share));
    let has_command = !matches!(cause, Cause::ByHand);
    let usual_wait_s = if has_command { WAIT_AFTER_COMMAND_S } else { WAIT_FOR_USER_S };
    let plan = FailoverPlan {
        warmup_s: test.plan.trial.warmup_s.unwrap_or(part_of_all(USUAL_WARMUP_S, 0.05)),
        baseline_s: baseline
            .map_or(part_of_all(USUAL_BASELINE_S, 0.2), |it| it.as_secs_f64())
            .max(1.0),
        least_s: least_s.unwrap_or(0.0),
        outages,
        wait_for_outage_s: wait_s.unwrap_or(if least_s.is_some() { 0.0 } else { usual_wait_s }),
        wait_for_recovery_s: wait_s.unwrap_or(WAIT_FOR_RECOVERY_S),
        has_command,
    };
    let own_journal =
        (verify && test.output.journal.is_none()).then(temporary_journal).transpose()?;
    test.output.journal = test.output.journal.or(own_journal.as_ref().map(|it| it.to_path_buf()));
    let journal = test.output.journal.clone();
    test.run_with_interrupt(|rig, load, running, interrupt| {
        let (pace, seed) = (load.pace.unwrap_or(pace), running.saved.seed);
        running.saved.plan = Some(load.clone());
        let mut injector = Injector::new(cause, outages, running.display());
        let mut held =
            hold_through_outages(rig, pace, (plan, &load.trial), seed, &mut injector, running)?;
        drop(injector);
        let Some(journal) = &journal else {
            publish(&held, running);
            return Ok(held.trial.is_good());
        };
        let checked = read_back(&mut held, &load.setup, journal, running, interrupt);
        let is_evidence = checked.is_err() || held.trial.has_wrong_data();
        if is_evidence
            && load.setup.target.is_some()
            && own_journal.is_none_or(|it| it.keep().is_ok())
        {
            let name = shell_word(&journal.to_string_lossy());
            running.notice(&format!("to read the journal back: wbgen verify --journal {name}"));
        }
        checked.map(|()| held.trial.is_good())
    })
}

fn steady_pace(plan: &Plan) -> Result<Pace, Error> {
    refuse_if(
        !plan.setup.transport.is_reliable(),
        "a hard mount needs TCP; leave out --transport udp and --io xdp",
    )?;
    let is_steady = |pace: &Pace| {
        pace.is_steady() && pace.rate().is_some_and(|it| it.per_s() >= LEAST_RATE_PER_S)
    };
    plan.pace.filter(is_steady).ok_or_else(|| {
        Error::usage(
            "an outage is timed by calls that keep coming; give a steady --rate of 20 or more",
        )
    })
}

fn temporary_journal() -> Result<tempfile::TempPath, Failure> {
    let file = tempfile::Builder::new().prefix("wbgen-").suffix(".journal").tempfile();
    file.map(|file| file.into_temp_path()).map_err(|error| {
        Failure::new(
            format!("cannot make a file for the journal: {error}"),
            "Name one with --journal.",
        )
    })
}

fn publish(held: &Held, running: &mut RunningResult) {
    running.saved.trials.clear();
    running.saved.failover = Some(held.failover.clone());
    running.trial_ended(&held.trial);
}

/// The result is saved before, as no pass, since reading takes long and may fail.
fn read_back(
    held: &mut Held,
    setup: &Setup,
    journal: &Path,
    running: &mut RunningResult,
    interrupt: Interrupt,
) -> Result<(), Failure> {
    let mut unread = Held { trial: held.trial.clone(), failover: held.failover.clone() };
    unread.trial.revise(|_| true, [FindingKind::NotReadBack.into()]);
    publish(&unread, running);
    let mut setup = setup.clone();
    if let Some(facts) = running.saved.facts.as_ref().filter(|facts| facts.built_in) {
        setup.target = Some(rig::aim_at_built_in(&mut setup, facts.addresses[0]));
    }
    let ledger = verify::read_journal(journal)?;
    let (read_back, calls) = rig::read_back(&setup, &ledger, running.display(), interrupt)?;
    running.add_calls(&calls);
    held.take(&read_back, |times_us| ledger.writes_standing(times_us));
    running.saved.read_back = Some(read_back);
    publish(held, running);
    Ok(())
}
