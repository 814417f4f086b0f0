//! `--plan FILE`: a command's flags, written as TOML. A job file is a plan with steps.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use crate::cli::exit::{Error, refuse_if};
use crate::cli::saving::inputs;
use crate::cli::terminal::print;
use crate::data::Failure;
use crate::data::spelling::{nearest, plain};
use crate::workload::Text;

const VERSION: f64 = 1.0;
/// From this similarity on, a key is a slip of the keyboard.
const NEAR_ENOUGH: f64 = 0.75;
const MAX_BYTES: u64 = 1 << 20;

/// A plan with its keys as flags spell them.
pub struct PlanFile {
    pub table: Table,
    /// The line of each key and table, by its path, like `step.2.tenant.0.rate`.
    pub lines: BTreeMap<String, usize>,
    /// About its characters.
    warning: Option<String>,
}

/// Gives `--plan` to a command that does not declare it.
#[derive(Debug, clap::Args)]
pub struct PlanFlag {
    /// Take flags from a TOML file
    // `with_plan` acts on it before the flags are parsed.
    #[arg(id = "plan", long = "plan", value_name = "FILE", help_heading = None::<&str>, hide_short_help = true)]
    _plan: Option<PathBuf>,
}

/// Adds the flags of the plan that `words` name, if they do. Those among `words` win.
pub fn with_plan(mut words: Vec<OsString>, cli: &clap::Command) -> Result<Vec<OsString>, Error> {
    let is_study = words[1] == "study";
    if is_study && words.get(2).is_some_and(|word| word.as_encoded_bytes().starts_with(b"--resume"))
    {
        // The file says which study it is, and `run` resumes any command.
        words[1] = "run".into();
        return Ok(words);
    }
    let flags_end = words.iter().position(|word| word == "--").unwrap_or(words.len());
    let path = (0..flags_end).find_map(|i| match words[i].to_str()? {
        "--plan" => words.get(i + 1).cloned(),
        word => word.strip_prefix("--plan=").map(OsString::from),
    });
    let takes_plan =
        cli.find_subcommand(&words[1]).is_some_and(|it| flag_named("plan", it).is_some());
    let Some(path) = path.filter(|_| is_study || takes_plan) else { return Ok(words) };
    with_table(words, read(path.as_ref())?, path.as_ref(), cli)
}

pub fn read(path: &Path) -> Result<PlanFile, Failure> {
    inputs::protect(path);
    let mut bytes = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    read.map_err(|error| unreadable(path, &error))?;
    let file = parse(&bytes).map_err(|why| unreadable(path, &why))?;
    if let Some(warning) = &file.warning {
        print::stderr(&format!("warning: {}: {warning}", path.display()));
    }
    Ok(file)
}

fn unreadable(path: &Path, why: &dyn std::fmt::Display) -> Failure {
    let remedy =
        "A plan is a TOML file whose keys are flags; `wbgen job acceptance --print` shows one.";
    Failure::new(format!("cannot read the plan {}: {why}", path.display()), remedy)
}

/// `words` begin with a command, and have `--plan` among them.
pub fn with_table(
    mut words: Vec<OsString>,
    PlanFile { mut table, lines, .. }: PlanFile,
    path: &Path,
    cli: &clap::Command,
) -> Result<Vec<OsString>, Error> {
    let is_study = words[1] == "study";
    let wrong = |why: String| Error::Usage(format!("{}: {why}", path.display()));
    refuse_if(table.contains_key("step"), "that plan has steps; run it with `wbgen job FILE`")?;
    let kind = table.remove("study").map(|kind| text(&kind)).transpose().map_err(wrong)?;
    let kind = kind.map(|kind| plain(kind.trim()));
    if is_study && words[2].to_string_lossy().starts_with('-') {
        let kind =
            kind.clone().ok_or_else(|| wrong("name the study, like study = \"surface\"".into()))?;
        words.insert(2, kind.into());
    }
    let names = &words[1..if is_study { 3 } else { 2 }];
    let command = names.iter().try_fold(cli, |command, name| command.find_subcommand(name));
    let Some(command) = command else { return Ok(words) };
    refuse_if(
        kind.is_some_and(|kind| kind != command.get_name()),
        "that plan is for another study",
    )?;
    let given = command.clone().ignore_errors(true).try_get_matches_from(&words[names.len()..]);
    let Ok(given) = given else { return Ok(words) };
    let mut last_words =
        words.split_off(words.iter().position(|it| it == "--").unwrap_or(words.len()));
    for (key, value) in &table {
        let line = lines.get(key).map_or(String::new(), |line| format!(" (line {line})"));
        let wrong = |why| wrong(format!("{key}: {why}{line}"));
        let flag = flag_for(key, command).ok_or_else(|| wrong(no_such_flag(key, command)))?;
        let is_given = given.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine);
        if !is_given || value.is_table() {
            let own = words_of(flag, value).map_err(wrong)?.into_iter().map(OsString::from);
            if flag.is_last_set() { &mut last_words } else { &mut words }.extend(own);
        }
    }
    Ok([words, last_words].concat())
}

pub fn parse(bytes: &[u8]) -> Result<PlanFile, String> {
    if bytes.len() as u64 > MAX_BYTES {
        return Err("it is over 1 MiB".into());
    }
    let text = Text::of(bytes);
    // Tidying would change a script's lines and a command's tabs.
    let has_script = ["'''", "\"\"\""].iter().any(|quotes| text.lines.contains(quotes));
    let has_quoted_tab = |line: &str| line.split(['"', '\'']).skip(1).any(|it| it.contains('\t'));
    let may_tidy = !has_script && !text.lines.lines().any(has_quoted_tab);
    let source = match text.lines.parse::<Table>() {
        Err(_) if may_tidy => text.tidied().lines,
        _ => text.lines.clone(),
    };
    let written: Table = source.parse().map_err(|error: toml::de::Error| error.to_string())?;
    let line_ends = Vec::from_iter(source.match_indices('\n').map(|(at, _)| at));
    let mut lines = BTreeMap::new();
    if let Ok(top) = DeTable::parse(&source) {
        note_lines(
            "",
            top.get_ref(),
            &|at| line_ends.partition_point(|&end| end < at) + 1,
            &mut lines,
        );
    }
    let (mut table, mut warning) = (Table::new(), None);
    for (key, value) in written {
        let shown = value.to_string();
        if shown.contains(char::REPLACEMENT_CHARACTER) {
            warning = Some(format!("{key} has bytes that cannot be decoded; save it as UTF-8"));
        } else if let Some(encoding) = text.guessed_encoding
            && !shown.is_ascii()
        {
            warning = Some(format!("{key} is not UTF-8, and was read as {encoding}: {shown}"));
        } else if shown.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
            warning = Some(format!("{key} has a no-break space, at which a shell parts no words"));
        }
        if table.insert(plain(&key), value).is_some() {
            return Err(format!("{key} is given twice"));
        }
    }
    match table.remove("version") {
        Some(other) if self::text(&other).ok().and_then(|it| it.parse().ok()) != Some(VERSION) => {
            Err(format!("its version is {other}, and this wbgen reads {VERSION}"))
        }
        _ => Ok(PlanFile { table, lines, warning }),
    }
}

fn note_lines(
    prefix: &str,
    table: &DeTable,
    line_at: &dyn Fn(usize) -> usize,
    lines: &mut BTreeMap<String, usize>,
) {
    for (key, value) in table {
        let path = format!("{prefix}{}", plain(key.get_ref()));
        if let DeValue::Array(items) = value.get_ref() {
            for (at, item) in items.iter().enumerate() {
                lines.insert(format!("{path}.{at}"), line_at(item.span().start));
                if let DeValue::Table(inner) = item.get_ref() {
                    note_lines(&format!("{path}.{at}."), inner, line_at, lines);
                }
            }
        }
        if let DeValue::Table(inner) = value.get_ref() {
            note_lines(&format!("{path}."), inner, line_at, lines);
        }
        lines.insert(path, line_at(key.span().start));
    }
}

pub fn text(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Array(_) | Value::Table(_) => Err("give a text or a number".into()),
        other => Ok(other.to_string()),
    }
}

pub fn texts(value: &Value) -> Result<Vec<String>, String> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(text).collect()
}

fn flag_named<'a>(name: &str, command: &'a clap::Command) -> Option<&'a clap::Arg> {
    command.get_arguments().find(|flag| plain(flag.get_id().as_str()) == name)
}

pub fn flag_for<'a>(key: &str, command: &'a clap::Command) -> Option<&'a clap::Arg> {
    match key {
        "plan" | "help" => None,
        "factors" => flag_named("factor", command),
        "targets" => flag_named("contenders", command).or(flag_named(key, command)),
        // In a step, `command` is wbgen's own.
        "shell" => flag_named("command", command),
        _ => flag_named(key, command),
    }
}

/// A command hides the flags that it refuses, and `compare` its target.
pub fn takes(command: &clap::Command, key: &str) -> bool {
    flag_for(key, command).is_some_and(|flag| !flag.is_hide_set() || key == "target")
}

/// The words that give `flag` this value.
pub fn words_of(flag: &clap::Arg, value: &Value) -> Result<Vec<String>, String> {
    let values = match (flag.get_id().as_str(), value) {
        (name @ ("factor" | "set"), Value::Table(table)) => pairs("", table, name == "factor")?,
        _ => texts(value)?,
    };
    if flag.is_last_set() {
        return Ok(["--".into()].into_iter().chain(values).collect());
    }
    let word = |value: String| match (flag.get_long(), flag.get_action().takes_values(), &*value) {
        (None, ..) if value.starts_with('-') => Some(Err("it may not begin with -".to_string())),
        (None, ..) => Some(Ok(value)),
        (Some(long), true, _) => Some(Ok(format!("--{long}={value}"))),
        (Some(long), false, "true") => Some(Ok(format!("--{long}"))),
        (Some(_), false, "false") => None,
        (Some(_), false, _) => Some(Err("give true or false".into())),
    };
    values.into_iter().map(|value| in_usual_case(flag, value)).filter_map(word).collect()
}

pub fn no_such_flag(key: &str, command: &clap::Command) -> String {
    let flags = command.get_arguments().filter_map(clap::Arg::get_long);
    match nearest(key, flags.filter(|&flag| flag != "plan"), NEAR_ENOUGH) {
        Some(meant) => format!("there is no such flag; did you mean {meant}?"),
        None => "there is no such flag; --help lists them".into(),
    }
}

/// Switches, choices and durations mean the same in any case. Commands, paths and names do not.
fn in_usual_case(flag: &clap::Arg, value: String) -> String {
    let is_duration = flag.get_value_names().is_some_and(|names| names.iter().any(|it| it == "D"));
    let is_choice = !flag.get_action().takes_values() || !flag.get_possible_values().is_empty();
    if is_duration || is_choice { value.to_ascii_lowercase() } else { value }
}

/// `NAME=VALUES` for each key. TOML reads a dotted name, like `ops.read`, as a table in a table.
pub fn pairs(prefix: &str, table: &Table, is_list: bool) -> Result<Vec<String>, String> {
    let pair = |(name, value): (&String, &Value)| match value {
        Value::Table(inner) => pairs(&format!("{prefix}{name}."), inner, is_list),
        Value::Array(_) if is_list => {
            let escaped = |level: &String| level.replace('\\', r"\\").replace(',', r"\,");
            let levels: Vec<String> = texts(value)?.iter().map(escaped).collect();
            Ok(vec![format!("{prefix}{name}={}", levels.join(","))])
        }
        _ => Ok(vec![format!("{prefix}{name}={}", text(value)?)]),
    };
    Ok(table.iter().map(pair).collect::<Result<Vec<_>, String>>()?.concat())
}
