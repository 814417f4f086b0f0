//! `wbgen measure`: repeat any benchmark command until its mean is known well enough.

use std::process;
use std::sync::Arc;
use std::time::Duration;

use crate::cli::exit::{Error, Exit, is_valid, refuse_if};
use crate::cli::flags::{OutputFlags, PlanFlag};
use crate::cli::hooks::{self, Hook, Limits, numbers, units};
use crate::cli::load_test;
use crate::cli::saving::result_json;
use crate::cli::saving::resume::lacks;
use crate::cli::saving::running_result::RunningResult;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::data::{
    Command, MeasurePlan, Measurement, Readings, Saved, StudyPlan, TrialPlan, values,
};
use crate::report;
use crate::study::{Halt, Runner, measure};

const MAX_ROUNDS: u64 = 10_000;
/// Doubles hold every whole number up to here.
const MAX_WORK: u64 = 1 << 53;
const WORK_VARIABLE: &str = "WBGEN_WORK";
const WORK_WORD: &str = "{work}";

#[derive(Debug, clap::Args)]
#[command(mut_arg("prometheus", |flag| flag.hide(true)), mut_arg("hlog", |flag| flag.hide(true)))]
#[command(after_help = "Examples:
  wbgen measure -- ./bench.sh
  wbgen measure --after time= -- ping -c 50 -i 0.01 filer
  wbgen measure --work 1..4k -- dd if=/dev/zero of=/mnt/a bs=1M count={work} conv=fsync")]
pub struct Flags {
    /// The command and its arguments; one word alone is run by sh
    #[arg(value_name = "CMD", last = true)]
    command: Vec<String>,
    /// Read the number after this text, on each line that has it [default: lines that are one
    /// number, or else the last number]
    #[arg(long, value_name = "TEXT", conflicts_with_all = ["time", "work"])]
    after: Option<String>,
    /// Measure how many seconds it takes
    #[arg(long, conflicts_with = "work")]
    time: bool,
    /// Measure work per second, with amounts in this range in {work} and WBGEN_WORK
    #[arg(long, value_name = "LEAST..MOST", value_parser = work_range)]
    work: Option<(u64, u64)>,
    /// A shorter round of --work does not count [default: 1s]
    #[arg(long, value_name = "D", value_parser = values::span, requires = "work")]
    min_round: Option<Duration>,
    /// 1 - (high - low)/(high + low), in percent
    #[arg(long, value_name = "P", value_parser = values::percent, default_value = "95")]
    accuracy: f64,
    /// Of the interval, in percent [default: 95]
    #[arg(long, value_name = "P", value_parser = values::percent, hide_short_help = true)]
    confidence: Option<f64>,
    /// Stop after this many rounds
    #[arg(long, value_name = "N", default_value = "200")]
    #[arg(value_parser = values::count::<usize>(2..=MAX_ROUNDS))]
    rounds: usize,
    /// Stop after this long and report what is known
    #[arg(long, value_name = "D", value_parser = values::positive_span)]
    budget: Option<Duration>,
    /// Give up on a round that takes longer [default: 10m]
    #[arg(long, value_name = "D", value_parser = values::positive_span)]
    timeout: Option<Duration>,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    _plan: PlanFlag,
}

fn work_range(text: &str) -> Result<(u64, u64), String> {
    let (least, most) = text.split_once("..").ok_or("write it like 1..4k")?;
    let amount = values::count::<u64>(0..=MAX_WORK);
    let (least, most) = (amount(least)?, amount(most)?);
    (least.max(1) < most).then_some((least, most)).ok_or("give a range of several amounts".into())
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let has_word = flags.command.iter().any(|word| word.contains(WORK_WORD));
    refuse_if(has_word && flags.work.is_none(), "{work} needs a range, like --work 1..4k")?;
    let shortest_round_s = flags.min_round.map_or(1.0, |span| span.as_secs_f64());
    let readings = match flags.work {
        Some((least, most)) => Readings::Work { least, most, shortest_round_s },
        None if flags.time => Readings::Time,
        None => Readings::Printed { after: flags.after },
    };
    let plan = MeasurePlan {
        command: flags.command,
        readings,
        confidence: flags.confidence.unwrap_or(TrialPlan::default().confidence),
        accuracy: flags.accuracy,
        max_rounds: flags.rounds,
        timeout_s: flags.timeout.map_or(StudyPlan::USUAL_HOOK_TIMEOUT_S, |span| span.as_secs_f64()),
        budget_s: flags.budget.map(|span| span.as_secs_f64()),
    };
    let saved = result_json::begin(Command::Measure, None, flags.output.label.clone());
    carry_out(Saved { measurement: Some(Measurement::new(plan)), ..saved }, flags.output)
}

pub fn carry_out(saved: Saved, output: OutputFlags) -> Result<Exit, Error> {
    let mut measurement = saved.measurement.clone().ok_or_else(|| lacks("measurement"))?;
    let plan = measurement.plan.clone();
    refuse_if(
        plan.command.is_empty(),
        "name the command after --, like `wbgen measure -- ./bench`",
    )?;
    values::check_shares(&[plan.confidence, plan.accuracy]).map_err(Error::Usage)?;
    output.refuse_those_of_load()?;
    if output.dry_run {
        return load_test::print_plan(&saved, &output, report::outline(&saved));
    }
    let display = Arc::new(ProgressDisplay::new(output.quiet));
    let running = RunningResult::open(saved, &output, display.clone())?;
    let limits = Limits::start(plan.timeout_s, "--timeout", plan.budget_s, display.clone())?;
    let mut rounds = Rounds { plan, limits, running, display };
    let outcome = measure(&mut measurement, &mut rounds).and(is_valid(measurement.outcome));
    rounds.running.saved.measurement = Some(measurement);
    rounds.running.close(outcome)
}

struct Rounds {
    plan: MeasurePlan,
    limits: Limits,
    running: RunningResult,
    display: Arc<ProgressDisplay>,
}

impl Runner for Rounds {
    fn run(&mut self, work: Option<u64>) -> Result<(f64, Vec<f64>), Halt> {
        let amount = work.map(|work| work.to_string());
        let filled =
            |word: &String| word.replace(WORK_WORD, amount.as_deref().unwrap_or(WORK_WORD));
        let words: Vec<String> = self.plan.command.iter().map(filled).collect();
        let mut command = match &words[..] {
            [text] => hooks::shell(text),
            _ => process::Command::new(&words[0]),
        };
        command.args(&words[1..]).envs(amount.map(|amount| (WORK_VARIABLE, amount)));
        let hook = Hook::run(&format!("`{}`", words.join(" ")), &mut command, &self.limits)?;
        let Readings::Printed { after } = &self.plan.readings else {
            return Ok((hook.duration_s, Vec::new()));
        };
        let remedy = "Make it print plain numbers in one unit on standard output (LC_ALL=C may \
                      help), or time it with --time.";
        let (printed, firsts) = (hook.printed(), &mut self.running.saved.first_readings);
        let known = firsts.len();
        let convert = |reading| units::in_first_unit(reading, 0, firsts);
        let values = numbers::readings(&printed, after.as_deref(), convert)
            .map_err(|what| hook.fault(&what, remedy))?;
        for first in &firsts[known..] {
            self.display.unless_quiet(&format!("read {first}"));
            if let lines @ 2.. = values.len() {
                self.display
                    .unless_quiet(&format!("the round's figure is the mean of {lines} lines"));
            }
        }
        Ok((hook.duration_s, values))
    }

    fn save(&mut self, measurement: &Measurement) {
        self.running.saved.measurement = Some(measurement.clone());
        self.running.advance(&report::round_line(measurement));
    }
}
