//! `--plan FILE`: a study's flags, written as TOML.

use std::ffi::OsString;
use std::io::Read;
use std::path::Path;

use toml::{Table, Value};

use crate::cli::exit::{Error, refuse_if};
use crate::data::Failure;

const VERSION: i64 = 1;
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
    let wrong = |why: String| Error::Usage(format!("{}: {why}", path.display()));
    let mut table = read(path)?;
    let kind = table.remove("study").map(|kind| text(&kind)).transpose().map_err(wrong)?;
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

fn read(path: &Path) -> Result<Table, Failure> {
    let cannot = |why: &dyn std::fmt::Display| {
        let remedy = "A plan is a TOML file whose keys are a study's flags.";
        Failure::new(format!("cannot read the plan {}: {why}", path.display()), remedy)
    };
    let mut bytes = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    read.map_err(|error| cannot(&error))?;
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    if bytes.len() as u64 > MAX_BYTES || is_malformed {
        return Err(cannot(&"it is over 1 MiB, or not UTF-8"));
    }
    let mut table: Table = text.parse().map_err(|error| cannot(&error))?;
    match table.remove("version") {
        None | Some(Value::Integer(VERSION)) => Ok(table),
        Some(other) => {
            Err(cannot(&format!("its version is {other}, and this wbgen reads {VERSION}")))
        }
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
    let id = match key {
        "factors" => "factor".into(),
        "targets" => "contenders".into(),
        _ => key.replace('-', "_"),
    };
    let flag = command.get_arguments().find(|flag| flag.get_id() == &id && id != "plan");
    let flag = flag.ok_or("there is no such flag; --help lists them")?;
    let values = match (&*id, value) {
        ("factor" | "set", Value::Table(table)) => pairs("", table, id == "factor")?,
        _ if given.value_source(&id) == Some(clap::parser::ValueSource::CommandLine) => Vec::new(),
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
    values.into_iter().filter_map(word).collect()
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
