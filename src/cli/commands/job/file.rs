//! A job file and a command line, to the command line of each step.

use std::collections::BTreeSet;

use clap::error::{ContextKind, ErrorKind};

use super::keys::{Key, Keys, Places, override_with};
use crate::cli::exit::Error;
use crate::cli::flags::WHOLE_COMMAND_FLAGS;
use crate::cli::flags::plan_file::{PlanFile, flag_for, no_such_flag, takes, text, words_of};
use crate::data::spelling::{nearest, plain};
use crate::data::{Command, JobPlan, Requirement, StepPlan};

const MAX_STEPS: usize = 200;
const MAX_TENANTS: usize = 64;
const MAX_NAME_CHARS: usize = 60;
const COMMANDS: [&str; 11] = [
    "run", "peak", "curve", "metadata", "failover", "verify", "compare", "study", "measure",
    "check", "clean",
];

pub struct Job {
    pub plan: JobPlan,
    /// Where each step begins, for messages.
    pub places: Vec<String>,
    /// Each is for the steps that have its figure.
    pub require: Vec<Key>,
    pub outputs: Keys,
    pub cleanup: bool,
}

struct Reader<'a> {
    cli: &'a clap::Command,
    places: Places,
    top: Keys,
    given: Keys,
    /// Of those two, the keys that some step has taken.
    used: BTreeSet<String>,
}

/// `given` are the flags of the command line. A plan without steps is a job of one.
pub fn read(
    name: &str,
    file: PlanFile,
    mut given: Keys,
    cli: &clap::Command,
) -> Result<Job, Error> {
    let places = Places { file: name.into(), lines: file.lines };
    let mut top = places.keys("", &file.table)?;
    let mut steps = places.take_tables("", "step", &mut top)?;
    if steps.is_empty() {
        let tenants_or_kind =
            ["study", "command"].into_iter().filter_map(|key| top.remove_entry(key));
        let mut own = Keys::from_iter(tenants_or_kind);
        // A study's plan has its shell command under that key.
        if let Some(shell) = own.contains_key("study").then(|| own.remove("command")).flatten() {
            own.insert("shell".into(), shell);
        }
        if own.is_empty() {
            return Err(Error::Usage(format!("{name} has no step; begin each with [[step]]")));
        }
        steps.push((name.into(), own));
    }
    if steps.len() > MAX_STEPS {
        return Err(Error::Usage(format!("{name} has over {MAX_STEPS} steps; split it")));
    }
    let mut take = |name: &str| [top.remove(name), given.remove(name)].into_iter().flatten();
    let title = take("title").next_back().map(|key| key.text()).transpose()?;
    let system = take("system").next().map(|key| system(&key)).transpose()?;
    let require = take("require").collect();
    let cleanup = take("cleanup").next_back().map(|key| is_on(&key)).transpose()?.unwrap_or(false);
    let outputs = WHOLE_COMMAND_FLAGS
        .iter()
        .filter_map(|&name| Some((name.into(), take(name).next_back()?)))
        .collect();
    let mut system = system.unwrap_or_default();
    system.sort_by_key(|(name, _)| places.lines.get(&format!("system.{}", plain(name))));
    let plan = JobPlan { title: title.unwrap_or(name.into()), system, steps: Vec::new() };
    let mut job = Job { plan, places: Vec::new(), require, outputs, cleanup };
    let mut reader = Reader { cli, places, top, given, used: BTreeSet::new() };
    for (at, (place, keys)) in steps.into_iter().enumerate() {
        reader.add_step(&mut job, at, place, keys)?;
    }
    if job.plan.steps.is_empty() {
        return Err(Error::Usage(format!("{name} has no step whose only-with is given")));
    }
    let mut inherited = reader.top.iter().chain(&reader.given);
    if let Some((name, key)) = inherited.find(|(name, _)| !reader.used.contains(*name)) {
        let commands = || cli.get_subcommands().flat_map(|it| it.get_subcommands().chain([it]));
        return Err(key.wrong(match commands().any(|command| flag_for(name, command).is_some()) {
            true => "no step of the job takes it; leave it out".into(),
            false => no_such_flag(name, cli.find_subcommand("job").unwrap_or(cli)),
        }));
    }
    if job.cleanup {
        reader.add_cleaning(&mut job)?;
    }
    Ok(job)
}

fn is_profile(keys: &Keys) -> bool {
    keys.get("rate").is_some_and(|key| key.value.to_string().contains('@'))
}

fn is_on(key: &Key) -> Result<bool, Error> {
    key.texts()?.concat().to_lowercase().parse().map_err(|_| key.wrong("give true or false"))
}

fn system(key: &Key) -> Result<Vec<(String, String)>, Error> {
    let table = key.value.as_table().ok_or_else(|| key.wrong("begin it with [system]"))?;
    let line = |(name, value): (&String, _)| {
        Ok((name.clone(), text(value).map_err(|why| key.wrong(format!("{name}: {why}")))?))
    };
    table.iter().map(line).collect()
}

/// Names are compared without regard to case, as in a requirement.
fn take_name<'a>(
    keys: &mut Keys,
    usual: String,
    taken: impl Iterator<Item = &'a String> + Clone,
) -> Result<String, Error> {
    let is_free =
        |name: &String| taken.clone().all(|other| other.to_lowercase() != name.to_lowercase());
    let Some(key) = keys.remove("name") else {
        let numbered = (2..).map(|number| format!("{usual} {number}"));
        return Ok([usual.clone()].into_iter().chain(numbered).find(is_free).unwrap_or(usual));
    };
    match key.text()? {
        name if name.is_empty() || name.chars().count() > MAX_NAME_CHARS => {
            Err(key.wrong(format!("give 1 to {MAX_NAME_CHARS} characters")))
        }
        name if !is_free(&name) => Err(key.wrong(format!("{name:?} is taken; give each its own"))),
        name => Ok(name),
    }
}

/// The words that name a step's command, such as `study` and `surface`.
fn take_command(keys: &mut Keys) -> Result<(Command, Vec<String>), Error> {
    let (command, study) = (keys.remove("command"), keys.remove("study"));
    let mut words = Vec::new();
    for key in command.iter().chain(&study) {
        words.extend(plain(&key.text()?).split_whitespace().map(String::from));
    }
    let Some(key) = command.or(study.clone()) else {
        return Ok((Command::Run, vec!["run".into()]));
    };
    if study.is_some() && !matches!(words.first().map(String::as_str), Some("study" | "compare")) {
        words.insert(0, "study".into());
    }
    let first = words.first().cloned().unwrap_or_default();
    let command = first.parse().ok().filter(|_| COMMANDS.contains(&&*first)).ok_or_else(|| {
        key.wrong(match nearest(&first, COMMANDS, 0.7) {
            Some(meant) => format!("there is no such command; did you mean {meant}?"),
            None => format!(
                "a step is one of {}; a shell's command goes under `shell`",
                COMMANDS.join(", ")
            ),
        })
    })?;
    Ok((command, words))
}

impl Reader<'_> {
    fn add_step(
        &mut self,
        job: &mut Job,
        at: usize,
        place: String,
        mut keys: Keys,
    ) -> Result<(), Error> {
        let (command, head) = take_command(&mut keys)?;
        let name =
            take_name(&mut keys, head.join(" "), job.plan.steps.iter().map(|step| &step.name))?;
        let require = keys.remove("require").map(|key| requirements(&key)).transpose()?;
        let condition = keys
            .remove("only-with")
            .map(|key| Ok::<_, Error>((plain(&key.text()?), key)))
            .transpose()?;
        let tenants = self.places.take_tables(&format!("step.{at}."), "tenant", &mut keys)?;
        let flags = head.iter().try_fold(self.cli, |outer, name| outer.find_subcommand(name));
        let flags = flags.filter(|it| !it.has_subcommands()).ok_or_else(|| {
            Error::Usage(format!(
                "{place}: there is no command {:?}; a study is named like \"study surface\"",
                head.join(" ")
            ))
        })?;
        if let Some((needed, key)) = condition {
            flag_for(&needed, flags).ok_or_else(|| key.wrong(no_such_flag(&needed, flags)))?;
            if ![&self.top, &keys, &self.given].iter().any(|keys| keys.contains_key(&needed)) {
                // It is still checked, so that a slip shows before the day on which it is needed.
                return self.words(&head, flags, &keys, &Keys::new()).map(drop);
            }
        }
        let mut step = StepPlan {
            name,
            command,
            words: Vec::new(),
            tenants: Vec::new(),
            require: require.unwrap_or_default(),
            keeps_journal: false,
        };
        if tenants.is_empty() {
            step.words = self.words(&head, flags, &keys, &Keys::new())?;
        } else if command != Command::Run || tenants.len() > MAX_TENANTS {
            return Err(Error::Usage(format!(
                "{place}: only `run` has tenants, and up to {MAX_TENANTS}"
            )));
        }
        let has_profile = tenants.iter().any(|(_, own)| is_profile(own));
        for (_, mut own) in tenants {
            let name = take_name(&mut own, "tenant".into(), step.tenants.iter().map(|it| &it.0))?;
            if let Some(key) = own.remove("require") {
                step.require
                    .extend(requirements(&key)?.iter().map(|text| format!("{name}.{text}")));
            }
            let mut words = self.words(&head, flags, &keys, &own)?;
            // A victim that ended before the bully's ramp did would pass untested.
            let is_inherited = |word: &String, name: &str| {
                word.starts_with(&format!("--{name}=")) && !own.contains_key(name)
            };
            words.retain(|word| {
                !has_profile || !is_inherited(word, "duration") && !is_inherited(word, "warmup")
            });
            if !own.contains_key("dir") && !words.iter().any(|word| word.starts_with("--existing="))
            {
                // Each has a folder and a lock of its own, and may be another user.
                let dir = words.extract_if(.., |word| word.starts_with("--dir=")).last();
                words.push(format!(
                    "{}-{}",
                    dir.unwrap_or("--dir=wbgen".into()),
                    name.replace(['/', ' '], "-")
                ));
            }
            step.tenants.push((name, words));
        }
        if command == Command::Verify {
            let writer = job
                .plan
                .steps
                .last_mut()
                .filter(|it| it.words.iter().any(|word| word == "--verify"));
            let why = "a step that reads back must follow one with verify = true";
            writer.ok_or_else(|| Error::Usage(format!("{place}: {why}")))?.keeps_journal = true;
        }
        job.plan.steps.push(step);
        job.places.push(place);
        Ok(())
    }

    /// A last step for each folder that the others may have made.
    fn add_cleaning(&mut self, job: &mut Job) -> Result<(), Error> {
        let Some(flags) = self.cli.find_subcommand("clean") else { return Ok(()) };
        let is_about_the_place = |word: &&String| match word.strip_prefix("--") {
            Some(flag) => flag_for(flag.split('=').next().unwrap_or(flag), flags).is_some(),
            None => word.contains('/'),
        };
        let makes_files = |step: &&StepPlan| {
            !matches!(step.command, Command::Measure | Command::Compare | Command::Clean)
        };
        let steps = job.plan.steps.iter().filter(makes_files);
        let lines = steps.flat_map(|step| step.tenants.iter().map(|it| &it.1).chain([&step.words]));
        let lines = lines.filter(|words| {
            !words.is_empty() && !words.iter().any(|it| it.starts_with("--existing="))
        });
        let places = BTreeSet::from_iter(
            lines.map(|words| Vec::from_iter(words.iter().filter(is_about_the_place).cloned())),
        );
        for words in places {
            let name = take_name(
                &mut Keys::new(),
                "cleanup".into(),
                job.plan.steps.iter().map(|it| &it.name),
            )?;
            let words = [vec!["clean".into()], words].concat();
            job.plan.steps.push(StepPlan {
                name,
                command: Command::Clean,
                words,
                tenants: Vec::new(),
                require: Vec::new(),
                keeps_journal: false,
            });
            job.places.push("--cleanup".into());
        }
        Ok(())
    }

    /// The command line wins over the step, and the step over the top. A tenant wins over all,
    /// since its keys are what tells it from the others.
    fn words(
        &mut self,
        head: &[String],
        command: &clap::Command,
        step: &Keys,
        tenant: &Keys,
    ) -> Result<Vec<String>, Error> {
        let mut taken = |keys: &Keys| {
            let own = keys.iter().filter(|(name, _)| takes(command, name));
            Keys::from_iter(
                own.map(|(name, key)| (name.clone(), key.clone()))
                    .inspect(|it| _ = self.used.insert(it.0.clone())),
            )
        };
        let (mut keys, mut given) = (taken(&self.top), taken(&self.given));
        override_with(&mut keys, step)?;
        if !given.contains_key("rate") && is_profile(&keys) {
            given.retain(|name, _| name != "duration" && name != "warmup");
        }
        override_with(&mut keys, &given)?;
        override_with(&mut keys, tenant)?;
        let (mut words, mut last_words) = (head.to_vec(), Vec::new());
        for (name, key) in &keys {
            if WHOLE_COMMAND_FLAGS.contains(&&**name) {
                return Err(key.wrong("it holds for the whole job; put it above the steps"));
            }
            let flag =
                flag_for(name, command).ok_or_else(|| key.wrong(no_such_flag(name, command)))?;
            let own = words_of(flag, &key.value).map_err(|why| key.wrong(why))?;
            refuse_wrong_value(command, &own).map_err(|why| key.wrong(why))?;
            if flag.is_last_set() { &mut last_words } else { &mut words }.extend(own);
        }
        Ok([words, last_words].concat())
    }
}

pub fn requirements(key: &Key) -> Result<Vec<String>, Error> {
    let checked = |text: String| {
        text.parse::<Requirement>()
            .map(|it| it.text)
            .map_err(|why| key.wrong(format!("{text:?}: {why}")))
    };
    key.texts()?.into_iter().map(checked).collect()
}

/// What else may be wrong with one flag shows only among the others.
fn refuse_wrong_value(command: &clap::Command, words: &[String]) -> Result<(), String> {
    let Err(error) = command.clone().no_binary_name(true).try_get_matches_from(words) else {
        return Ok(());
    };
    let is_twice = error.kind() == ErrorKind::ArgumentConflict
        && error.get(ContextKind::InvalidArg) == error.get(ContextKind::PriorArg);
    match (error.kind(), std::error::Error::source(&error)) {
        _ if is_twice => Err("give one value, and no list".into()),
        (ErrorKind::ValueValidation, Some(why)) => Err(why.to_string()),
        (ErrorKind::InvalidValue, _) => Err(brief(&error)),
        _ => Ok(()),
    }
}

/// Without the usage, which is that of a command line.
pub fn brief(error: &clap::Error) -> String {
    let text = error.to_string();
    let first = text.split("\n\n").next().unwrap_or(&text).trim_start_matches("error: ");
    first.split_whitespace().collect::<Vec<_>>().join(" ")
}
