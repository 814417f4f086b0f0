//! The workload file: TOML whose keys are the parameters' names.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::limits::MAX_PARTS;
use super::notation::{parse_weight, plain_weights, quoted};
use super::parameters::{self, OF_THE_WHOLE, PARAMS, SINCE_VERSION_2, canonical};
use super::{Workload, presets};
use crate::data::Failure;
use crate::data::units::printable;

/// Version 2 has blends, and a few more keys. A workload that needs neither is written as version 1.
const NEWEST_VERSION: u64 = 2;
const REMEDY: &str = "Correct the file. `wbgen mix show spec97` prints a whole one to start from.";

/// What is wrong, and at which byte of the file.
type Fault = (usize, String);

#[derive(Clone)]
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

    /// Where a preset's figures come from, and which are wbgen's own, as comment lines.
    pub fn preset_sources(name: &str) -> Option<String> {
        presets::sources(name)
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
        let is_new = |(key, _): (&str, String)| SINCE_VERSION_2.contains(&key);
        let is_new = self.is_blend() || self.parameters().any(is_new);
        let mut text = format!("version = {}\n", if is_new { NEWEST_VERSION } else { 1 });
        text += &self.sections("");
        let shares: Vec<f64> = self.parts.iter().map(|part| part.share).collect();
        for (part, weight) in self.parts.iter().zip(plain_weights(&shares)) {
            text += &format!("\n[[part]]\nshare = {weight}\n{}", part.workload.sections("part."));
        }
        text
    }

    fn sections(&self, prefix: &str) -> String {
        let (mut text, mut open_section) = (String::new(), "");
        for (key, value) in self.parameters() {
            let (section, name) = key.split_once('.').unwrap_or(("", key));
            if key == "ops" {
                text += &self.ops_section(prefix);
                continue;
            }
            if section != std::mem::replace(&mut open_section, section) {
                text += &format!("\n[{prefix}{section}]\n");
            }
            let is_number = !section.is_empty() && value.parse::<f64>().is_ok();
            let value = if is_number { value } else { toml::Value::from(value).to_string() };
            text += &format!("{name} = {value}\n");
        }
        text
    }

    /// Each key that has a value, with that as a file would hold it.
    fn parameters(&self) -> impl Iterator<Item = (&'static str, String)> {
        let own = PARAMS.iter().filter(|it| !self.is_blend() || OF_THE_WHOLE.contains(&it.key));
        own.map(|param| (param.key, (param.get)(self))).filter(|(_, value)| !value.is_empty())
    }

    fn ops_section(&self, prefix: &str) -> String {
        let weights = self.ops.iter().zip(plain_weights(self.ops.as_slice()));
        let used = weights.filter(|(_, weight)| *weight > 0.0);
        used.fold(format!("\n[{prefix}ops]\n"), |text, ((op, _), weight)| {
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
    let mut entries = entries_of(table.get_ref())?;
    if entries.is_empty() {
        return Err((0, "the file sets nothing".into()));
    }
    let Some(parts) = entries.extract_if(.., |entry| entry.key == "part").next() else {
        entries.iter().try_for_each(|entry| apply(&mut workload, entry))?;
        return Ok(workload);
    };
    let is_own = |entry: &Entry| entry.key == "version" || OF_THE_WHOLE.contains(&&*entry.key);
    let (own, common): (Vec<_>, Vec<_>) = entries.into_iter().partition(is_own);
    own.iter().try_for_each(|entry| apply(&mut workload, entry))?;
    let wrong_form = || (parts.at, "write each part of a blend under a [[part]] of its own".into());
    let tables = parts.value.as_array().ok_or_else(wrong_form)?.iter().zip(1..);
    let weighted = tables.map(|(table, number)| {
        let entries = entries_of(table.get_ref().as_table().ok_or_else(wrong_form)?)?;
        read_part(table.span().start, number, &common, entries)
    });
    // One more than the limit is enough to be refused.
    let weighted = weighted.filter(|it| !it.as_ref().is_ok_and(|(_, weight)| *weight == 0.0));
    let weighted = weighted.take(MAX_PARTS + 1);
    let mut blend = Workload::blend(&workload.name, weighted.collect::<Result<_, _>>()?)
        .map_err(|why| (parts.at, why))?;
    own.iter().try_for_each(|entry| apply(&mut blend, entry))?;
    Ok(blend)
}

/// `common` are the keys that stand above all parts. They come between its base and its own.
fn read_part<'a>(
    at: usize,
    number: usize,
    common: &[Entry<'a>],
    own: Vec<Entry<'a>>,
) -> Result<(Workload, f64), Fault> {
    let mut entries = [common, &own].concat();
    entries.sort_by_key(|entry| entry.key != "base");
    let (mut part, mut weight) = (Workload { name: format!("part-{number}"), ..custom() }, None);
    for entry in &entries {
        let text = as_text(entry.value, ", ");
        match &*entry.key {
            "share" => weight = Some(parse_weight(&text).map_err(|why| (entry.at, why))?),
            "version" | "max_latency" | "arrival" | "part" => {
                let why =
                    format!("{} belongs to the whole file, above the parts", quoted(&entry.key));
                return Err((entry.at, why));
            }
            "base" => {
                part = Workload::preset(&text).ok_or_else(|| (entry.at, presets::unknown(&text)))?
            }
            _ => apply(&mut part, entry)?,
        }
    }
    Ok((part, weight.ok_or((at, "this part has no share; give it one, like share = 30".into()))?))
}

fn entries_of<'a>(table: &'a DeTable) -> Result<Vec<Entry<'a>>, Fault> {
    let mut entries = Vec::new();
    flatten("", table, &mut entries);
    // A newer version may have any keys, so it is judged first.
    entries.sort_by_key(|entry| (entry.key != "version", entry.key != "base", entry.at));
    let mut keys = std::collections::BTreeSet::new();
    match entries.iter().find(|entry| !keys.insert(&entry.key)) {
        Some(entry) => Err((entry.at, format!("{} is given twice", quoted(&entry.key)))),
        None => Ok(entries),
    }
}

/// Lists a table's values under dotted keys. A parameter's own table stays whole.
fn flatten<'a>(prefix: &str, table: &'a DeTable, out: &mut Vec<Entry<'a>>) {
    for (name, value) in table {
        let key = format!("{prefix}{}", canonical(name.get_ref()));
        match value.get_ref() {
            DeValue::Table(inner) if parameters::params_of(&key).is_empty() && key != "part" => {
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
        "version" if (1..=NEWEST_VERSION).any(|it| text.parse() == Ok(it as f64)) => return Ok(()),
        "version" => {
            let why =
                format!("this wbgen reads versions 1 to {NEWEST_VERSION}, not {}", quoted(&text));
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
    let outcome = params.iter().try_for_each(|param| param.apply(workload, &text));
    outcome.map_err(|why| (*at, format!("{key}: {why}")))
}

fn unknown_key(key: &str) -> String {
    if parameters::parse_op(key.rsplit('.').next().unwrap_or(key)).is_ok() {
        return format!("unknown key {}; operations stand under [ops]", quoted(key));
    }
    let keys = PARAMS.iter().map(|param| param.key).chain(["version", "base", "part"]);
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
