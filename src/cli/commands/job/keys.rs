//! The keys of a job file, each with the place where it was written.

use std::collections::BTreeMap;

use clap::ArgMatches;
use clap::parser::ValueSource;
use toml::{Table, Value};

use crate::cli::exit::Error;
use crate::cli::flags::plan_file::{text, texts};
use crate::cli::flags::target::word_as_text;
use crate::data::spelling::plain;

#[derive(Clone, Debug)]
pub struct Key {
    pub value: Value,
    /// Like `a.toml, line 7: rate`, or `--rate`.
    pub place: String,
}

impl Key {
    pub fn wrong(&self, why: impl std::fmt::Display) -> Error {
        Error::Usage(format!("{}: {why}", self.place))
    }

    pub fn text(&self) -> Result<String, Error> {
        text(&self.value).map(|text| text.trim().into()).map_err(|why| self.wrong(why))
    }

    pub fn texts(&self) -> Result<Vec<String>, Error> {
        texts(&self.value).map_err(|why| self.wrong(why))
    }
}

pub type Keys = BTreeMap<String, Key>;

/// A job file's name, and the lines of its keys.
pub struct Places {
    pub file: String,
    pub lines: BTreeMap<String, usize>,
}

impl Places {
    pub fn of(&self, path: &str) -> String {
        self.lines.get(path).map_or(self.file.clone(), |line| format!("{}, line {line}", self.file))
    }

    /// `prefix` is the table's path and a dot, or empty at the top.
    pub fn keys(&self, prefix: &str, table: &Table) -> Result<Keys, Error> {
        let mut keys = Keys::new();
        for (name, value) in table {
            let name = plain(name);
            let place = format!("{}: {name}", self.of(&format!("{prefix}{name}")));
            let name = if name == "factors" { "factor".into() } else { name };
            if let Some(twice) = keys.insert(name, Key { value: value.clone(), place }) {
                return Err(twice.wrong("it is given twice"));
            }
        }
        Ok(keys)
    }

    /// The place and the keys of each `[[name]]` among `keys`, which loses them.
    pub fn take_tables(
        &self,
        prefix: &str,
        name: &str,
        keys: &mut Keys,
    ) -> Result<Vec<(String, Keys)>, Error> {
        let Some(key) = keys.remove(name) else { return Ok(Vec::new()) };
        let header = if prefix.is_empty() { name.into() } else { format!("step.{name}") };
        let no_tables = || key.wrong(format!("begin each with [[{header}]], in double brackets"));
        let each =
            key.value.as_array().ok_or_else(no_tables)?.iter().enumerate().map(|(at, item)| {
                let path = format!("{prefix}{name}.{at}");
                Ok((
                    self.of(&path),
                    self.keys(&format!("{path}."), item.as_table().ok_or_else(no_tables)?)?,
                ))
            });
        each.collect()
    }
}

/// The flags of a command line, as if they were keys.
pub fn of_command_line(command: &clap::Command, given: &ArgMatches) -> Keys {
    let key = |flag: &clap::Arg| {
        let id = flag.get_id().as_str();
        let raw = given
            .get_raw(id)
            .filter(|_| given.value_source(id) == Some(ValueSource::CommandLine))?;
        let place = flag.get_long().map_or(id.to_uppercase(), |long| format!("--{long}"));
        Some((
            plain(id),
            Key { value: Value::Array(raw.map(|it| word_as_text(it).into()).collect()), place },
        ))
    };
    command.get_arguments().filter_map(key).collect()
}

/// `later` wins. Some of its keys also take the place of others that would contradict them.
pub fn override_with(keys: &mut Keys, later: &Keys) -> Result<(), Error> {
    let rate = later.get("rate").map(Key::texts).transpose()?.map(|texts| texts.concat());
    let displaced = [
        ("set-size", later.contains_key("file-size")),
        ("file-size", later.contains_key("set-size")),
        ("target", later.contains_key("targets")),
        ("targets", later.contains_key("target")),
        ("depth", rate.as_ref().is_some_and(|rate| !rate.eq_ignore_ascii_case("max"))),
        ("duration", rate.as_ref().is_some_and(|rate| rate.contains('@'))),
        ("warmup", rate.as_ref().is_some_and(|rate| rate.contains('@'))),
    ];
    keys.retain(|name, _| !displaced.contains(&(name, true)));
    for (name, key) in later {
        let mut key = key.clone();
        // Each of these sets a parameter of its own, so they add up.
        if let Some(earlier) = keys.get(name).filter(|_| name == "set") {
            let all = [settings_of(earlier)?, settings_of(&key)?].concat();
            key.value = Value::Array(all.into_iter().map(Value::from).collect());
        }
        keys.insert(name.clone(), key);
    }
    Ok(())
}

fn settings_of(key: &Key) -> Result<Vec<String>, Error> {
    match &key.value {
        Value::Table(table) => {
            crate::cli::flags::plan_file::pairs("", table, false).map_err(|why| key.wrong(why))
        }
        _ => key.texts(),
    }
}
