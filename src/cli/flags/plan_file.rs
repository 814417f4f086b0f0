//! `--plan FILE`: a study's flags, written as TOML.

use std::ffi::OsString;
use std::io::Read;
use std::path::Path;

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

/// Adds the flags of the plan that `words` name, if they do. Those among `words` win.
pub fn with_plan(mut words: Vec<OsString>, cli: &clap::Command) -> Result<Vec<OsString>, Error> {
    let is_study = words[1] == "study";
    if is_study && words.get(2).is_some_and(|word| word.as_encoded_bytes().starts_with(b"--resume"))
    {
        // The file says which study it is, and `run` resumes any command.
        words[1] = "run".into();
        return Ok(words);
    }
    let path = (0..words.len()).find_map(|i| match words[i].to_str()? {
        "--plan" => words.get(i + 1).cloned(),
        word => word.strip_prefix("--plan=").map(OsString::from),
    });
    let Some(path) = path.filter(|_| is_study || words[1] == "compare") else { return Ok(words) };
    let path = Path::new(&path);
    inputs::protect(path);
    let mut bytes = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    read.map_err(|error| unreadable(path, &error))?;
    let (table, warning) = parse(&bytes).map_err(|why| unreadable(path, &why))?;
    if let Some(warning) = warning {
        print::stderr(&format!("warning: {}: {warning}", path.display()));
    }
    with_table(words, table, path, cli)
}

fn unreadable(path: &Path, why: &dyn std::fmt::Display) -> Failure {
    let remedy = "A plan is a TOML file whose keys are a study's flags.";
    Failure::new(format!("cannot read the plan {}: {why}", path.display()), remedy)
}

/// `words` are those of `study` or `compare`, with `--plan` among them.
pub fn with_table(
    mut words: Vec<OsString>,
    mut table: Table,
    path: &Path,
    cli: &clap::Command,
) -> Result<Vec<OsString>, Error> {
    let is_study = words[1] == "study";
    let wrong = |why: String| Error::Usage(format!("{}: {why}", path.display()));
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
    for (key, value) in &table {
        words.extend(
            flags(key, value, command, &given).map_err(|why| wrong(format!("{key}: {why}")))?,
        );
    }
    Ok(words)
}

/// The plan with its keys as flags spell them, and a warning about its characters.
pub fn parse(bytes: &[u8]) -> Result<(Table, Option<String>), String> {
    if bytes.len() as u64 > MAX_BYTES {
        return Err("it is over 1 MiB".into());
    }
    let text = Text::of(bytes);
    // Tidying would change a script's lines and a command's tabs.
    let has_script = ["'''", "\"\"\""].iter().any(|quotes| text.lines.contains(quotes));
    let has_quoted_tab = |line: &str| line.split(['"', '\'']).skip(1).any(|it| it.contains('\t'));
    let may_tidy = !has_script && !text.lines.lines().any(has_quoted_tab);
    let written: Table = match text.lines.parse() {
        Err(_) if may_tidy => text.tidied().lines.parse(),
        parsed => parsed,
    }
    .map_err(|error: toml::de::Error| error.to_string())?;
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
        _ => Ok((table, warning)),
    }
}

fn text(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Array(_) | Value::Table(_) => Err("give a text or a number".into()),
        other => Ok(other.to_string()),
    }
}

fn texts(value: &Value) -> Result<Vec<String>, String> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(text).collect()
}

/// The words that one key stands for.
fn flags(
    key: &str,
    value: &Value,
    command: &clap::Command,
    given: &clap::ArgMatches,
) -> Result<Vec<OsString>, String> {
    let name = match key {
        "factors" => "factor",
        "targets" => "contenders",
        _ => key,
    };
    let flag = command.get_arguments().find(|flag| plain(flag.get_id().as_str()) == name);
    let flag = flag.filter(|_| name != "plan").ok_or_else(|| no_such_flag(key, command))?;
    let source = given.value_source(flag.get_id().as_str());
    let values = match (name, value) {
        ("factor" | "set", Value::Table(table)) => pairs("", table, name == "factor")?,
        _ if source == Some(clap::parser::ValueSource::CommandLine) => Vec::new(),
        _ => texts(value)?,
    };
    let word = |value: String| match (flag.get_long(), flag.get_action().takes_values(), &*value) {
        (None, ..) if value.starts_with('-') => Some(Err("it may not begin with -".to_string())),
        (None, ..) => Some(Ok(value.into())),
        (Some(long), true, _) => Some(Ok(format!("--{long}={value}").into())),
        (Some(long), false, "true") => Some(Ok(format!("--{long}").into())),
        (Some(_), false, "false") => None,
        (Some(_), false, _) => Some(Err("give true or false".into())),
    };
    values.into_iter().map(|value| in_usual_case(flag, value)).filter_map(word).collect()
}

fn no_such_flag(key: &str, command: &clap::Command) -> String {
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
fn pairs(prefix: &str, table: &Table, is_list: bool) -> Result<Vec<String>, String> {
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
