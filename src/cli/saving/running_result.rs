//! The result as it grows: saved after every trial, shown as it runs, and reported at the end.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use super::enclosing_job;
use super::logs::Logs;
use super::report_files::{ReportFiles, refuse_taken};
use super::result_destination::ResultDestination;
use crate::cli::exit::{Error, Exit};
use crate::cli::flags::OutputFlags;
use crate::cli::mpi;
use crate::cli::prometheus::Endpoint;
use crate::cli::terminal::print;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::control::requirements::judge;
use crate::control::{Bracket, Phase, Reporter};
use crate::data::{
    Failure, Interval, MeanEstimate, Pace, Peak, Plan, Progress, Rating, Saved, SetupFacts, Status,
    TrialResult, WallTime, WireCounts,
};
use crate::report::{self, Colour, Metrics, Named};
use crate::rig::Notifier;

pub struct RunningResult {
    pub saved: Saved,
    file: ResultDestination,
    /// wbgen chose the file's name, and has not said so yet.
    is_name_news: bool,
    reports: ReportFiles,
    logs: Logs,
    /// The flags that would write those again.
    report_flags: Vec<String>,
    display: Arc<ProgressDisplay>,
    endpoint: Option<Endpoint>,
    /// This process's calls, and those of them that `saved` already holds.
    live_calls: Rc<Cell<WireCounts>>,
    saved_calls: WireCounts,
    saved_until: Instant,
    has_measured: bool,
    /// What the trials of a resumed result ran with. It stands until there is a new one.
    earlier_terms: Option<(SetupFacts, Plan)>,
}

impl RunningResult {
    /// Refuses a place that cannot be written.
    pub fn open(
        mut saved: Saved,
        output: &OutputFlags,
        display: Arc<ProgressDisplay>,
    ) -> Result<RunningResult, Error> {
        output.require.put_on(&mut saved)?;
        saved.requirements = judge(&saved, false);
        let file = ResultDestination::open(output.json.as_deref(), &saved)?;
        let mut taken =
            Vec::from_iter(output.json.iter().chain(&output.resume).map(PathBuf::as_path));
        for (flag, path) in [("timeline", &output.timeline), ("journal", &output.journal)] {
            path.iter().try_for_each(|path| refuse_taken(flag, path, &taken))?;
            taken.extend(path.as_deref());
        }
        let reports = output.reports.open(taken)?;
        let logs = Logs::open(output, &saved)?;
        let start = |address| Endpoint::start(address, Metrics::new(&saved));
        let endpoint = output.prometheus.map(start).transpose()?;
        if let Some(Endpoint { address, .. }) = &endpoint {
            print::stderr(&format!("metrics at http://{address}/metrics"));
        }
        let earlier_terms = saved.facts.clone().zip(saved.plan.clone());
        Ok(RunningResult {
            earlier_terms: earlier_terms.filter(|_| !saved.trials.is_empty()),
            saved: Saved { status: Status::Running, failure: None, ..saved },
            file,
            is_name_news: output.json.is_none(),
            reports,
            logs,
            report_flags: output.reports.words().collect(),
            display,
            endpoint,
            live_calls: Rc::default(),
            saved_calls: WireCounts::default(),
            saved_until: Instant::now(),
            has_measured: false,
        })
    }

    /// Where the rig's owner keeps its count of calls up to date.
    pub fn live_calls(&self) -> Rc<Cell<WireCounts>> {
        Rc::clone(&self.live_calls)
    }

    /// For calls beside the rig's.
    pub fn add_calls(&mut self, calls: &WireCounts) {
        self.saved.add_calls(calls);
        self.has_measured = true;
    }

    pub fn lasting_name(&self) -> Option<&Path> {
        self.file.lasting_name()
    }

    pub fn display(&self) -> Arc<ProgressDisplay> {
        self.display.clone()
    }

    pub fn notice(&self, text: &str) {
        self.display.notice(text);
    }

    /// Saves the result so far. Until something is measured, an earlier file stays as it is.
    pub fn checkpoint_measured(&mut self) {
        if self.has_measured {
            self.update_totals();
            self.tell_name();
            self.file.checkpoint(&self.saved, &*self.display);
        }
    }

    fn tell_name(&mut self) {
        let is_news = std::mem::take(&mut self.is_name_news);
        if let Some(name) = self.file.lasting_name().filter(|_| is_news) {
            self.display.notice(&format!("saving to {}", name.display()));
        }
    }

    /// Saves a sample or a round that was just added, and tells of it in `line`.
    pub fn advance(&mut self, line: &str) {
        self.save_now();
        self.display.unless_quiet(line);
    }

    pub fn save_now(&mut self) {
        self.has_measured = true;
        self.checkpoint_measured();
    }

    pub fn update_totals(&mut self) {
        let (calls, now) = (self.live_calls.get(), Instant::now());
        self.saved.add_calls(&calls.since(&self.saved_calls));
        self.saved.elapsed_s += (now - self.saved_until).as_secs_f64();
        (self.saved_calls, self.saved_until) = (calls, now);
    }

    /// For a caller that takes the finished result itself, so that nothing is saved or printed.
    pub fn into_finished(mut self) -> Saved {
        self.update_totals();
        Saved { status: Status::Finished, ..self.saved }
    }

    /// Saves and reports. `outcome` says whether the findings are valid.
    pub fn close(mut self, outcome: Result<bool, Failure>) -> Result<Exit, Error> {
        self.display.clear();
        self.update_totals();
        let is_valid = outcome == Ok(true) && !self.saved.has_wrong_data();
        self.saved.requirements = judge(&self.saved, is_valid);
        let has_missed = self.saved.requirements.iter().any(|it| !it.passed);
        let (status, ending) = match outcome {
            Ok(_) if is_valid => {
                (Status::Finished, Ok(if has_missed { Exit::Missed } else { Exit::Valid }))
            }
            Ok(_) => (Status::Finished, Ok(Exit::NotValid)),
            Err(Failure::Interrupted) => (Status::Interrupted, Ok(Exit::Interrupted)),
            Err(failure) if !self.has_measured => return Err(failure.into()),
            Err(failure) => (Status::Failed, Err(failure)),
        };
        if let Some((facts, plan)) = self.earlier_terms.take().filter(|_| !self.has_measured) {
            (self.saved.facts, self.saved.plan) = (Some(facts), Some(plan));
        }
        self.saved.status = status;
        self.saved.failure = ending.as_ref().err().map(Failure::to_string);
        self.conclude(ending)
    }

    /// For a result whose status is set.
    pub fn conclude(mut self, ending: Result<Exit, Failure>) -> Result<Exit, Error> {
        self.tell_name();
        let mut failures = Vec::from_iter(self.file.finish(&self.saved).err());
        let is_saved = failures.is_empty();
        let mut unreported = self.report();
        if let Some(last) = unreported.last_mut().filter(|_| is_saved) {
            *last = Failure::new(last.to_string(), self.file.rescue_unsaved(&self.saved));
        }
        self.suggest_resuming();
        failures.extend(self.logs.close().err());
        failures.extend(unreported.into_iter().chain(ending.clone().err()));
        print::all_but_last(failures)?;
        Ok(ending?)
    }

    /// Tries every report, and returns what went wrong.
    fn report(&self) -> Vec<Failure> {
        let name = self.file.lasting_name().map_or(String::new(), |at| at.display().to_string());
        let mut failures = self.reports.write(&[Named { name, saved: &self.saved }]);
        let outline = report::outline(&self.saved);
        if enclosing_job::is_running() {
            return failures;
        }
        if self.file.takes_stdout() || self.reports.takes_stdout() {
            self.display.unless_quiet(&report::text(&outline, Colour::Never));
        } else {
            failures.extend(print::blocks(&outline).err());
        }
        failures
    }

    fn tell(&self, news: impl Fn(&mut dyn Reporter)) {
        self.display.show(|live| news(live));
        self.endpoint.iter().for_each(|endpoint| endpoint.update(|metrics| news(metrics)));
    }

    fn suggest_resuming(&self) {
        let has_more = self.saved.status != Status::Finished || self.saved.is_out_of_budget();
        let can_go_on = has_more && self.saved.command.carries_on();
        if let Some(name) = self.file.lasting_name().filter(|_| can_go_on) {
            let name = report::origin::shell_word(&name.to_string_lossy());
            let mpi =
                mpi::leader().map_or("", |_| ", and the same --hosts, or --mpi under the launcher");
            let words = [&[name], &self.report_flags[..]].concat().join(" ");
            print::stderr(&format!("carry on with: wbgen --resume {words}{mpi}"));
        }
    }
}

impl Reporter for RunningResult {
    fn trial_begins(&mut self, pace: Pace, length_s: Option<f64>) {
        self.tell(|reporter| reporter.trial_begins(pace, length_s));
    }

    fn load_started(&mut self, at: WallTime) {
        self.logs.load_started(at, self.saved.trials.len() + 1);
    }

    fn journal(&mut self, frames: Vec<u8>) {
        self.logs.journal(frames);
    }

    fn journal_ended(&mut self) -> Result<(), String> {
        self.logs.end_journal()
    }

    fn phase(&mut self, phase: Phase) {
        self.tell(|reporter| reporter.phase(phase));
    }

    fn progress(&mut self, progress: &Progress) {
        self.tell(|reporter| reporter.progress(progress));
    }

    fn interval(&mut self, interval: &Interval) {
        self.logs.interval(interval);
        self.tell(|reporter| reporter.interval(interval));
    }

    fn estimate(&mut self, estimate: &MeanEstimate, wanted_accuracy: f64) {
        self.tell(|reporter| reporter.estimate(estimate, wanted_accuracy));
    }

    fn bracket(&mut self, bracket: Bracket) {
        self.tell(|reporter| reporter.bracket(bracket));
    }

    fn peak_so_far(&mut self, peak: &Peak) {
        // A study keeps each peak with its sample.
        self.saved.peak = self.saved.study.is_none().then(|| peak.clone());
    }

    fn rating_so_far(&mut self, rating: &Rating) {
        self.saved.rating = Some(rating.clone());
    }

    fn trial_ended(&mut self, result: &TrialResult) {
        self.logs.load_ended();
        self.saved.trials.push(result.clone());
        self.has_measured = true;
        self.tell(|reporter| reporter.trial_ended(result));
        // Taking leave of a stalled server is slow, so even the one trial of `run` is saved first.
        let has_more = !self.saved.command.has_one_trial();
        if has_more || self.file.lasting_name().is_some() || enclosing_job::is_running() {
            self.checkpoint_measured();
        }
        if has_more {
            self.display.unless_quiet(&report::trial_line(self.saved.trials.len(), result));
        }
    }
}
