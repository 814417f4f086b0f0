//! Running one step of a job, or finding out what it would run.

use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::Rc;

use super::tenants;
use crate::cli::exit::{Error, Exit};
use crate::cli::flags::{OutputFlags, RequireFlag, WHOLE_COMMAND_FLAGS, plan_file};
use crate::cli::load_test::LoadTest;
use crate::cli::saving::resume::{self, Resumed};
use crate::cli::saving::{enclosing_job, result_json};
use crate::data::{Command, Saved, Settings, StepPlan};

/// What a job needs of the command line, which is above it. Words begin with a command's name.
#[derive(Clone, Copy)]
pub struct Commands {
    pub definition: fn() -> clap::Command,
    pub check: fn(&[String]) -> Result<(), Error>,
    pub run: fn(&[String]) -> Result<Exit, Error>,
    pub load_test: fn(&[String]) -> Result<LoadTest, Error>,
    pub carry_on: fn(Resumed) -> Result<Exit, Error>,
}

pub struct Steps {
    pub commands: Commands,
    /// The job's own.
    pub output: OutputFlags,
    pub seed: u64,
    pub journal: PathBuf,
}

impl Steps {
    /// `words` with those of `flags` that their command takes, and that they do not have yet.
    fn with_flags(&self, words: &[String], flags: &[(&str, String)]) -> Vec<String> {
        let cli = (self.commands.definition)();
        let command = words
            .iter()
            .take(2)
            .fold(&cli, |outer, name| outer.find_subcommand(name).unwrap_or(outer));
        let is_new = |name: &str| !words.iter().any(|word| word.starts_with(&format!("--{name}=")));
        let taken =
            flags.iter().filter(|(name, _)| is_new(name) && plan_file::takes(command, name));
        let added = taken.map(|(name, value)| {
            if value.is_empty() { format!("--{name}") } else { format!("--{name}={value}") }
        });
        let (before, last) =
            words.split_at(words.iter().position(|word| word == "--").unwrap_or(words.len()));
        before.iter().cloned().chain(added).chain(last.iter().cloned()).collect()
    }

    fn flags(&self, step: &StepPlan, is_dry_run: bool) -> Vec<(&str, String)> {
        let OutputFlags { timeline, prometheus, quiet, .. } = self.outputs_of(step);
        let has_journal = step.keeps_journal || step.command == Command::Verify;
        let flags = [
            ("seed", Some(self.seed_of(&step.name).to_string())),
            ("journal", has_journal.then(|| self.journal.display().to_string())),
            ("timeline", timeline.filter(|_| !is_dry_run).map(|path| path.display().to_string())),
            ("prometheus", prometheus.filter(|_| !is_dry_run).map(|address| address.to_string())),
            ("quiet", quiet.then(String::new)),
            ("dry-run", is_dry_run.then(String::new)),
        ];
        let required = step.require.iter().map(|text| ("require", text.clone()));
        flags.into_iter().filter_map(|(name, value)| Some((name, value?))).chain(required).collect()
    }

    /// With one seed for all, a step would read just what the one before it has put in the cache.
    fn seed_of(&self, name: &str) -> u32 {
        name.bytes()
            .fold(self.seed as u32, |seed, byte| seed.wrapping_mul(31).wrapping_add(byte.into()))
    }

    fn outputs_of(&self, step: &StepPlan) -> OutputFlags {
        use Command::*;
        let has_one_load =
            matches!(step.command, Run | Peak | Curve | Failover) && step.tenants.is_empty();
        OutputFlags {
            timeline: self.output.timeline.clone().filter(|_| has_one_load),
            prometheus: self.output.prometheus.filter(|_| has_one_load),
            journal: step.keeps_journal.then(|| self.journal.clone()),
            quiet: self.output.quiet,
            ..OutputFlags::default()
        }
    }

    fn tenants(&self, step: &StepPlan) -> Result<(Vec<(String, LoadTest)>, OutputFlags), Error> {
        let test = |(name, words): &(String, Vec<String>)| {
            let seed = [("seed", self.seed_of(&format!("{}.{name}", step.name)).to_string())];
            let test = (self.commands.load_test)(&self.with_flags(words, &seed));
            Ok((
                name.clone(),
                test.map_err(|error| Error::Usage(format!("the tenant {name}: {error}")))?,
            ))
        };
        let require = step
            .require
            .iter()
            .map(|text| text.parse().map_err(Error::Usage))
            .collect::<Result<_, _>>()?;
        let output = OutputFlags { require: RequireFlag { require }, ..self.outputs_of(step) };
        Ok((step.tenants.iter().map(test).collect::<Result<_, Error>>()?, output))
    }

    /// The result that the step would begin with. It touches no server.
    pub fn plan(&self, step: &StepPlan) -> Result<Saved, Error> {
        let all_words = || {
            step.tenants.iter().flat_map(|it| &it.1).chain(&step.words).take_while(|it| *it != "--")
        };
        // A saved job must not choose which files are written, or which library is loaded.
        let names_output = |word: &String| {
            word.strip_prefix("--")
                .and_then(|it| it.split('=').next())
                .is_some_and(|it| it == "plan" || WHOLE_COMMAND_FLAGS.contains(&it))
        };
        let is_its_command =
            step.words.first().is_none_or(|first| *first == step.command.to_string());
        if all_words().any(names_output) || !is_its_command || step.command == Command::Job {
            return Err(Error::usage("it has been changed since the job began; start afresh"));
        }
        let (mut saved, words) = (
            result_json::begin(step.command, None, None),
            self.with_flags(&step.words, &self.flags(step, true)),
        );
        if !step.tenants.is_empty() {
            let (mut tests, output) = self.tenants(step)?;
            return tenants::plan(&mut tests, &output);
        }
        if !words.iter().any(|word| word == "--dry-run") {
            (self.commands.check)(&words)?;
            let require = step.require.iter().map(|text| text.parse().map_err(Error::Usage));
            return RequireFlag { require: require.collect::<Result<_, _>>()? }
                .put_on(&mut saved)
                .map(|()| saved);
        }
        let planned = Rc::new(RefCell::new(saved));
        let keeper = planned.clone();
        enclosing_job::run_step(
            move |saved| *keeper.borrow_mut() = saved.clone(),
            || (self.commands.run)(&words),
        )?;
        Ok(planned.borrow().clone())
    }

    /// `earlier` is what it had saved when it was cut short.
    pub fn run(&self, step: &StepPlan, earlier: Option<Saved>) -> Result<Exit, Error> {
        if !step.tenants.is_empty() {
            let (tests, output) = self.tenants(step)?;
            return tenants::run(tests, &output);
        }
        let has_begun = |saved: &Saved| {
            saved.plan.is_some() || saved.study.is_some() || saved.measurement.is_some()
        };
        match earlier.filter(|saved| step.command.carries_on() && has_begun(saved)) {
            Some(saved) => (self.commands.carry_on)(resume::of_saved(
                saved,
                self.outputs_of(step),
                &Settings::default(),
                &step.name,
            )?),
            None => (self.commands.run)(&self.with_flags(&step.words, &self.flags(step, false))),
        }
    }
}
