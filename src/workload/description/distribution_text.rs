//! Distributions as text: `8KiB`, `1KiB-7KiB:49, 8KiB:51` or `pareto(1.2, 1KiB, 1MiB)`.

use super::distribution::Span;
use super::limits::{MAX_COUNT, MAX_EXPONENT, MAX_POPULARITY, MAX_ZIPF_VALUES};
use super::notation::{self, Scale, Unit, quoted, unknown};
use super::{Count, Dist, Popularity};

const COUNT: Scale = Scale::plain(0.0, MAX_COUNT);
const POPULARITY: Scale = Scale::plain(0.0, MAX_POPULARITY);
const EXPONENT: Scale = Scale::plain(0.0, MAX_EXPONENT);
const SHAPE: Scale = Scale::plain(0.01, MAX_EXPONENT);
const PER_RATE: &str = "per op/s";

impl Dist {
    pub(super) fn parse(text: &str, scale: Scale) -> Result<Dist, String> {
        let text = text.trim().to_ascii_lowercase();
        if let Some((family, arguments)) = call(&text) {
            return parse_family(family, arguments, scale);
        }
        let entries = notation::pairs(&text)?
            .into_iter()
            .map(|(span, weight)| Ok((parse_span(span, scale)?, notation::parse_weight(weight)?)));
        from_spans(entries.collect::<Result<_, String>>()?, scale)
    }

    pub(super) fn write(&self, scale: Scale) -> String {
        let text = |value: f64| scale.write(value);
        let max = text(self.max());
        match self {
            Dist::Weighted(entries) => {
                notation::write_shares(entries.iter().map(|(value, share)| (text(*value), *share)))
            }
            Dist::Spans(entries) => notation::write_shares(
                entries.iter().map(|(span, share)| (write_span(span, scale), *share)),
            ),
            Dist::Pareto { shape, min, .. } => {
                format!("pareto(shape={shape}, min={}, max={max})", text(*min))
            }
            Dist::LogNormal { median, sigma, .. } => {
                format!("lognormal(median={}, sigma={sigma}, max={max})", text(*median))
            }
            Dist::Zipf { exponent, min, .. } => {
                format!("zipf(exponent={exponent}, min={}, max={max})", text(*min))
            }
        }
    }
}

/// Splits `name(arguments)`.
fn call(text: &str) -> Option<(&str, &str)> {
    let (name, arguments) = text.strip_suffix(')')?.split_once('(')?;
    Some((name.trim(), arguments))
}

/// The arguments of `family` in the order of `names`, whether given by name or by place.
fn arguments<'a, const N: usize>(
    family: &str,
    text: &'a str,
    names: [&str; N],
) -> Result<[&'a str; N], String> {
    let usage = || format!("write {family}({}), each once", names.join(", "));
    let mut values = [""; N];
    for (place, argument) in text.split(',').enumerate() {
        let (place, value) = match argument.split_once('=') {
            Some((name, value)) => {
                let place = names.iter().position(|known| *known == name.trim());
                (place.ok_or_else(|| unknown("argument", name.trim(), names))?, value)
            }
            None => (place, argument),
        };
        *values.get_mut(place).filter(|slot| slot.is_empty()).ok_or_else(usage)? = value.trim();
    }
    if values.contains(&"") { Err(usage()) } else { Ok(values) }
}

fn parse_family(family: &str, text: &str, scale: Scale) -> Result<Dist, String> {
    let bounds = |name: &str, low: &str, max: &str| {
        let (low, max) = (scale.parse(low)?, scale.parse(max)?);
        let valid = low >= 1e-9 && low < max;
        valid.then_some((low, max)).ok_or(format!("{name} must be above 0 and below max"))
    };
    match family {
        "uniform" => {
            let [min, max] = arguments(family, text, ["min", "max"])?;
            from_spans(vec![(span(scale.parse(min)?, scale.parse(max)?, None)?, 1.0)], scale)
        }
        "pareto" => {
            let [shape, min, max] = arguments(family, text, ["shape", "min", "max"])?;
            let (min, max) = bounds("min", min, max)?;
            Ok(Dist::Pareto { shape: SHAPE.parse(shape)?, min, max })
        }
        "lognormal" | "log-normal" => {
            let [median, sigma, max] = arguments(family, text, ["median", "sigma", "max"])?;
            let (median, max) = bounds("median", median, max)?;
            Ok(Dist::LogNormal { median, sigma: SHAPE.parse(sigma)?, max })
        }
        "zipf" => {
            let [exponent, min, max] = arguments(family, text, ["exponent", "min", "max"])?;
            let (min, max) = bounds("min", min, max)?;
            let values = (max / min + 1e-6).floor();
            if !(2.0..=MAX_ZIPF_VALUES).contains(&values) {
                return Err(format!(
                    "zipf's max must be from 2 to {MAX_ZIPF_VALUES} times its min"
                ));
            }
            Ok(Dist::zipf(EXPONENT.parse(exponent)?, min, values as usize))
        }
        _ => Err(unknown("distribution", family, ["uniform", "pareto", "lognormal", "zipf"])),
    }
}

/// Reads `8KiB`, `1-4` or `1KiB-7KiB by 1KiB`.
fn parse_span(text: &str, scale: Scale) -> Result<Span, String> {
    let (range, step) = text.split_once(" by ").map_or((text, None), |(a, b)| (a, Some(b)));
    let step = step.map(|step| Scale { min: 0.0, ..scale }.parse(step)).transpose()?;
    let is_number = range.parse::<f64>().is_ok();
    let ends = range.split_once(['-', '–']).or_else(|| range.split_once(".."));
    let (low, high) = ends.filter(|_| !is_number).unwrap_or((range, range));
    let has_unit = |end: &str| end.trim().ends_with(char::is_alphabetic);
    if scale.unit == Unit::Bytes && has_unit(high) && !has_unit(low) && low.trim() != "0" {
        return Err(format!("give both ends of {} a unit, like 512B-4KiB", quoted(range)));
    }
    span(scale.parse(low)?, scale.parse(high)?, step)
}

fn default_step(low: f64, high: f64) -> f64 {
    if low < high && low.fract() == 0.0 && high.fract() == 0.0 { 1.0 } else { 0.0 }
}

fn span(low: f64, high: f64, step: Option<f64>) -> Result<Span, String> {
    if low > high {
        return Err("a range must run from its low end to its high end".into());
    }
    let step = step.filter(|_| low < high).unwrap_or_else(|| default_step(low, high));
    let steps = (high - low) / step;
    let divides = (steps - steps.round()).abs() < 1e-6 && (steps.round() >= 1.0 || low == high);
    if step > 0.0 && !divides {
        return Err("a range's step must divide the distance between its ends".into());
    }
    Ok(Span { low, high, step })
}

fn write_span(&Span { low, high, step }: &Span, scale: Scale) -> String {
    let mut text = scale.write(low);
    if high > low {
        text += &format!("-{}", scale.write(high));
    }
    if step != default_step(low, high) {
        text += &format!(" by {}", scale.write(step));
    }
    text
}

fn from_spans(mut entries: Vec<(Span, f64)>, scale: Scale) -> Result<Dist, String> {
    entries.sort_by(|(a, _), (b, _)| a.low.total_cmp(&b.low).then(a.high.total_cmp(&b.high)));
    entries.dedup_by(|later, first| {
        let same = later.0 == first.0;
        first.1 += if same { later.1 } else { 0.0 };
        same
    });
    let mut shares: Vec<f64> = entries.iter().map(|entry| entry.1).collect();
    notation::normalise(&mut shares)?;
    let entries: Vec<_> = entries.iter().map(|e| e.0).zip(shares).filter(|e| e.1 > 0.0).collect();
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].0.high > pair[1].0.low) {
        let (first, second) = (write_span(&pair[0].0, scale), write_span(&pair[1].0, scale));
        return Err(format!("{first} and {second} overlap; split the range"));
    }
    if entries.iter().any(|(span, _)| span.low < span.high) {
        return Ok(Dist::Spans(entries));
    }
    Ok(Dist::Weighted(entries.into_iter().map(|(span, share)| (span.low, share)).collect()))
}

impl Count {
    pub(super) fn parse(text: &str) -> Result<Count, String> {
        let text = text.trim().to_ascii_lowercase();
        let per_rate = [PER_RATE, "per ops/s", "/op/s"].iter().find_map(|s| text.strip_suffix(s));
        let per_directory = Dist::parse(per_rate.unwrap_or(&text), COUNT)?;
        Ok(Count { per_directory, grows_with_rate: per_rate.is_some() })
    }

    pub(super) fn write(&self) -> String {
        let dist = self.per_directory.write(COUNT);
        if self.grows_with_rate { format!("{dist} {PER_RATE}") } else { dist }
    }
}

impl Popularity {
    pub(super) fn parse(text: &str) -> Result<Popularity, String> {
        let text = text.trim().to_ascii_lowercase();
        if let Some(("zipf", text)) = call(&text).filter(|(_, text)| !text.contains(',')) {
            let [exponent] = arguments("zipf", text, ["exponent"])?;
            return Ok(Popularity::Zipf { exponent: EXPONENT.parse(exponent)? });
        }
        let flat = matches!(&*text, "flat" | "uniform");
        let weights = if flat { Dist::constant(1.0) } else { Dist::parse(&text, POPULARITY)? };
        if weights.max() == 0.0 {
            return Err("no object would ever be chosen; give some a weight above 0".into());
        }
        Ok(Popularity::Weights(weights))
    }

    pub(super) fn write(&self) -> String {
        match self {
            Popularity::Zipf { exponent } => format!("zipf({exponent})"),
            Popularity::Weights(weights) if *weights == Dist::constant(1.0) => "flat".into(),
            Popularity::Weights(weights) => weights.write(POPULARITY),
        }
    }
}
