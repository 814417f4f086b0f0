//! A condition for a pass, like `write.p99<5ms`, and how a result stands to it.

use serde::{Deserialize, Serialize};

use super::PhaseName;
use super::spelling::nearest;
use super::units::{parse_bandwidth, parse_duration, parse_quantity};

const FORMS: &str = "write it like nfsops>=50k, write.p99<5ms or stall<30s";
const NEAR_ENOUGH: f64 = 0.6;
const MAX_CHARS: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Figure {
    /// Calls, or a phase's files, per second.
    Rate,
    /// Only the second of those, since `create` is an operation too.
    FilesPerS,
    Bandwidth,
    Mean,
    /// 1 is the maximum.
    Quantile(f64),
    /// The calls that did not succeed.
    Errors,
    Peak,
    Nfsops,
    Ort,
    Stall,
    Recovery,
    LostWrites,
    /// Of `measure`, or of every sample of a study.
    Value,
}

const NAMES: [(&str, Figure); 19] = [
    ("rate", Figure::Rate),
    ("iops", Figure::Rate),
    ("files_per_s", Figure::FilesPerS),
    ("bandwidth", Figure::Bandwidth),
    ("bw", Figure::Bandwidth),
    ("mb_per_s", Figure::Bandwidth),
    ("mean", Figure::Mean),
    ("latency", Figure::Mean),
    ("median", Figure::Quantile(0.5)),
    ("max", Figure::Quantile(1.0)),
    ("errors", Figure::Errors),
    ("peak", Figure::Peak),
    ("nfsops", Figure::Nfsops),
    ("ort", Figure::Ort),
    ("stall", Figure::Stall),
    ("recovery", Figure::Recovery),
    ("lost_writes", Figure::LostWrites),
    ("value", Figure::Value),
    ("p99", Figure::Quantile(0.99)),
];

impl Figure {
    pub fn is_time(self) -> bool {
        use Figure::*;
        matches!(self, Mean | Quantile(_) | Ort | Stall | Recovery)
    }

    /// Reads `p99.9`, and `p999` as the saved result spells that.
    fn percentile(name: &str) -> Option<Figure> {
        let digits = name.strip_prefix('p')?;
        let percent = match digits.strip_prefix("99") {
            Some(rest) if !rest.is_empty() && !rest.contains('.') => format!("99.{rest}"),
            _ => digits.into(),
        };
        let is_plain = percent.chars().all(|c| c.is_ascii_digit() || c == '.');
        let quantile = format!("{percent}e-2").parse().ok().filter(|_| is_plain)?;
        (0.0 < quantile && quantile <= 1.0).then_some(Figure::Quantile(quantile))
    }

    /// The subject and the figure of a name in lower case, like `write.p99.9`.
    pub fn split(name: &str) -> Option<(&str, Figure)> {
        let mut starts = [0].into_iter().chain(name.match_indices('.').map(|(at, _)| at + 1));
        starts.find_map(|at| Some((&name[..at.saturating_sub(1)], Figure::named(&name[at..])?)))
    }

    fn named(name: &str) -> Option<Figure> {
        let name = name.replace('-', "_");
        NAMES.iter().find(|it| it.0 == name).map(|it| it.1).or(Figure::percentile(&name))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Relation {
    Below,
    AtMost,
    Equal,
    AtLeast,
    Above,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Requirement {
    pub text: String,
    /// An operation, part, tenant or phase, in lower case. Empty for the whole result.
    pub subject: String,
    pub figure: Figure,
    relation: Relation,
    /// In seconds, calls or files per second, or bytes per second.
    limit: f64,
}

impl Requirement {
    pub fn is_met_by(&self, value: f64) -> bool {
        match self.relation {
            Relation::Below => value < self.limit,
            Relation::AtMost => value <= self.limit,
            Relation::Equal => value == self.limit,
            Relation::AtLeast => value >= self.limit,
            Relation::Above => value > self.limit,
        }
    }
}

/// A phase alone stands for its rate.
fn subject_and_figure(name: &str) -> Result<(&str, Figure), String> {
    if let Some(found) = Figure::split(name) {
        return Ok(found);
    }
    if name.rsplit('.').next().is_some_and(|last| last.parse::<PhaseName>().is_ok()) {
        return Ok((name, Figure::FilesPerS));
    }
    let (last, names) = (name.rsplit('.').next().unwrap_or(name), NAMES.map(|it| it.0));
    Err(match nearest(last, names, NEAR_ENOUGH) {
        Some(meant) => format!("there is no figure {last:?}; did you mean {meant}?"),
        None => format!("there is no figure {last:?}; there are {}", names.join(", ")),
    })
}

fn limit(text: &str, figure: Figure, is_in_megabytes: bool) -> Result<f64, String> {
    match figure {
        _ if figure.is_time() => Ok(parse_duration(&text.to_lowercase())?.as_secs_f64()),
        Figure::Bandwidth if is_in_megabytes => Ok(parse_quantity(text)? * 1e6),
        Figure::Bandwidth => parse_bandwidth(text),
        Figure::Value if text.starts_with('-') => Ok(-parse_quantity(&text[1..])?),
        _ => parse_quantity(text.trim_end_matches("/s")),
    }
}

impl std::str::FromStr for Requirement {
    type Err = String;

    fn from_str(text: &str) -> Result<Requirement, String> {
        use Relation::*;
        const SIGNS: [(&str, Relation); 8] = [
            ("<=", AtMost),
            ("≤", AtMost),
            (">=", AtLeast),
            ("≥", AtLeast),
            ("<", Below),
            (">", Above),
            ("==", Equal),
            ("=", Equal),
        ];
        let split = |&(sign, relation)| Some((text.split_once::<&str>(sign)?, relation));
        let found = SIGNS.iter().find_map(split).filter(|_| text.len() <= MAX_CHARS);
        let ((name, amount), relation) = found.ok_or(FORMS)?;
        let name = name.trim().to_lowercase();
        let (subject, figure) = subject_and_figure(&name)?;
        if relation == Equal && !matches!(figure, Figure::Errors | Figure::LostWrites) {
            return Err("only a count can be required to be equal; give <= or >=".into());
        }
        let limit = limit(amount.trim(), figure, name.replace('-', "_").ends_with("mb_per_s"))?;
        Ok(Requirement {
            text: text.trim().into(),
            subject: subject.into(),
            figure,
            relation,
            limit,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Standing {
    Met,
    Missed,
    /// The limit lies inside the figure's interval.
    TooClose,
    /// The result is not valid, or not finished.
    NotValid,
    NotMeasured,
}

/// A requirement in a saved result. Its figures have the units of [`Requirement`]'s limit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Judged {
    pub text: String,
    pub value: Option<f64>,
    pub passed: bool,
    pub standing: Standing,
    /// The interval around the value, where one is known.
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl Judged {
    pub fn pending(Requirement { text, .. }: &Requirement) -> Judged {
        let (text, standing) = (text.clone(), Standing::NotMeasured);
        Judged { text, value: None, passed: false, standing, low: None, high: None }
    }

    /// An error says what is wrong with the text.
    pub fn requirement(&self) -> Result<Requirement, String> {
        self.text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_people_type() {
        for (text, subject, figure, limit) in [
            ("nfsops >= 50k", "", Figure::Nfsops, 50e3),
            ("Write.P99.9<5MS", "write", Figure::Quantile(0.999), 0.005),
            ("v1.2.read.p999 ≤ 500us", "v1.2.read", Figure::Quantile(0.999), 0.0005),
            ("read.bandwidth>1.5GB/s", "read", Figure::Bandwidth, 1.5e9),
            ("mb_per_s>=800", "", Figure::Bandwidth, 800e6),
            ("create>=5k/s", "create", Figure::FilesPerS, 5e3),
            ("lost-writes=0", "", Figure::LostWrites, 0.0),
            ("value>-2", "", Figure::Value, -2.0),
        ] {
            let read: Requirement = text.parse().unwrap();
            assert_eq!(
                (&*read.subject, read.figure, read.limit),
                (subject, figure, limit),
                "{text}"
            );
        }
    }

    #[test]
    fn refuses_the_rest() {
        for text in
            ["", "iops", "iops>", "p99<5", "p101<1s", "p0<1s", "pnan<1s", "iops=5", "bw>5", "<1s"]
        {
            assert!(text.parse::<Requirement>().is_err(), "{text}");
        }
        assert!("nfsop>1".parse::<Requirement>().unwrap_err().contains("did you mean nfsops?"));
    }
}
