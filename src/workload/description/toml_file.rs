//! The workload file: TOML whose keys are the parameters' names.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::notation::{parse_weight, plain_weights, quoted};
use super::parameters::{self, PARAMS, canonical};
use super::{Workload, presets};
use crate::data::Failure;
use crate::data::units::printable;

const VERSION: u64 = 1;
const REMEDY: &str = "Correct the file. `wbgen mix show spec97` prints a whole one to start from.";

/// What is wrong, and at which byte of the file.
type Fault = (usize, String);

struct Entry<'a> {
    key: String,
    at: usize,
    value: &'a DeValue<'a>,
}

impl Workload {
    /// The name of a workload whose source gives it none.
    pub const UNNAMED: &str = "custom";

    pub fn preset(name: &str) -> Option<Workload> {
        Some(Workload::from_toml(presets::text(name)?).expect("a test reads every preset"))
    }

    pub fn presets() -> impl Iterator<Item = Workload> {
        presets::names().filter_map(Workload::preset)
    }

    /// Reads a workload file. What it leaves out comes from its `base`, by default `spec97`.
    pub fn from_toml(text: &str) -> Result<Workload, Failure> {
        read(custom(), text).map_err(|(at, why)| {
            let line = text.bytes().take(at).filter(|byte| *byte == b'\n').count() + 1;
            Failure::new(format!("line {line}: {why}"), REMEDY)
        })
    }

    /// Every parameter, in a file that reads back to exactly this workload.
    pub fn to_toml(&self) -> String {
        let mut text = format!("version = {VERSION}\n");
        let mut open_section = "";
        for (key, value) in self.parameters().filter(|(_, value)| !value.is_empty()) {
            let (section, name) = key.split_once('.').unwrap_or(("", key));
            if key == "ops" {
                text += &self.ops_section();
                continue;
            }
            if section != std::mem::replace(&mut open_section, section) {
                text += &format!("\n[{section}]\n");
            }
            let is_number = !section.is_empty() && value.parse::<f64>().is_ok();
            let value = if is_number { value } else { toml::Value::from(value).to_string() };
            text += &format!("{name} = {value}\n");
        }
        text
    }

    /// Each key, with its value as a file would hold it.
    fn parameters(&self) -> impl Iterator<Item = (&'static str, String)> {
        PARAMS.iter().map(|param| (param.key, (param.get)(self)))
    }

    fn ops_section(&self) -> String {
        let weights = self.ops.iter().zip(plain_weights(self.ops.as_slice()));
        let used = weights.filter(|(_, weight)| *weight > 0.0);
        used.fold("\n[ops]\n".into(), |text, ((op, _), weight)| {
            text + &format!("{op} = {weight}\n")
        })
    }
}

/// `spec97`, which supplies whatever a description leaves out.
pub(super) fn default() -> Workload {
    read(presets::blank(), presets::SPEC97).expect("a test reads every preset")
}

/// Where a workload file starts from.
pub(super) fn custom() -> Workload {
    Workload { name: Workload::UNNAMED.into(), about: String::new(), ..default() }
}

pub(super) fn read(mut workload: Workload, text: &str) -> Result<Workload, Fault> {
    let table = DeTable::parse(text).map_err(|error| {
        (error.span().map_or(0, |span| span.start), printable(error.message().as_bytes()))
    })?;
    let mut entries = Vec::new();
    flatten("", table.get_ref(), &mut entries);
    if entries.is_empty() {
        return Err((0, "the file sets nothing".into()));
    }
    // A newer version may have any keys, so it is judged first.
    entries.sort_by_key(|entry| (entry.key != "version", entry.key != "base", entry.at));
    for (index, entry) in entries.iter().enumerate() {
        if entries[..index].iter().any(|earlier| earlier.key == entry.key) {
            return Err((entry.at, format!("{} is given twice", quoted(&entry.key))));
        }
        apply(&mut workload, entry)?;
    }
    Ok(workload)
}

/// Lists a table's values under dotted keys. A parameter's own table stays whole.
fn flatten<'a>(prefix: &str, table: &'a DeTable, out: &mut Vec<Entry<'a>>) {
    for (name, value) in table {
        let key = format!("{prefix}{}", canonical(name.get_ref()));
        match value.get_ref() {
            DeValue::Table(inner) if parameters::params_of(&key).is_empty() => {
                flatten(&format!("{key}."), inner, out);
            }
            value => out.push(Entry { key, at: name.span().start, value }),
        }
    }
}

fn apply(workload: &mut Workload, Entry { key, at, value }: &Entry) -> Result<(), Fault> {
    let text = as_text(value, ", ");
    let params = parameters::params_of(key);
    match &**key {
        "version" if text.parse() == Ok(VERSION as f64) => return Ok(()),
        "version" => {
            let why = format!("this wbgen reads version {VERSION}, not {}", quoted(&text));
            return Err((*at, why + "; a later version needs a newer wbgen"));
        }
        "base" => {
            let base = Workload::preset(&text).ok_or_else(|| (*at, presets::unknown(&text)))?;
            *workload = Workload { name: workload.name.clone(), about: String::new(), ..base };
            return Ok(());
        }
        "ops" => check_each_op(value)?,
        _ if params.is_empty() => return Err((*at, unknown_key(key))),
        _ => {}
    }
    let outcome = params.iter().try_for_each(|param| (param.set)(workload, &text));
    outcome.map_err(|why| (*at, format!("{key}: {why}")))
}

fn unknown_key(key: &str) -> String {
    if parameters::parse_op(key.rsplit('.').next().unwrap_or(key)).is_ok() {
        return format!("unknown key {}; operations stand under [ops]", quoted(key));
    }
    let keys = PARAMS.iter().map(|param| param.key).chain(["version", "base"]);
    super::notation::unknown("key", key, keys)
}

/// Finds the very line of a wrong operation or weight.
fn check_each_op(ops: &DeValue) -> Result<(), Fault> {
    for (name, weight) in ops.as_table().into_iter().flatten() {
        parameters::parse_op(name.get_ref())
            .and_then(|_| parse_weight(&as_text(weight.get_ref(), ", ")))
            .map_err(|why| (name.span().start, why))?;
    }
    Ok(())
}

/// A value as it would be typed on the command line. `[[1, 2], [3, 4]]` becomes `1:2, 3:4`.
fn as_text(value: &DeValue, separator: &str) -> String {
    let inner = |value: &Spanned<DeValue>| as_text(value.get_ref(), ":");
    match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string(), |number| number.to_string()),
        DeValue::Float(number) => number.as_str().into(),
        DeValue::Boolean(yes) => u8::from(*yes).to_string(),
        DeValue::Datetime(time) => time.to_string(),
        DeValue::Array(items) => items.iter().map(inner).collect::<Vec<_>>().join(separator),
        DeValue::Table(table) => {
            let pairs = table.iter().map(|(key, v)| format!("{}:{}", key.get_ref(), inner(v)));
            pairs.collect::<Vec<_>>().join(", ")
        }
    }
}
