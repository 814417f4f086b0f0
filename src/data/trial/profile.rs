//! A rate that changes in steps and ramps, like `1k@30s,1k..5k@2m`.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::data::units::{parse_duration, parse_quantity};
use crate::data::{Counts, Rate, Summary, Verdict};

const MAX_STRETCHES: usize = 256;
/// A trial's intervals last this long, so none of them has calls of two stretches.
const GRAIN_NS: u64 = 100_000_000;
const MAX_LENGTH_NS: u64 = 30 * 86_400 * 1_000_000_000;
const FORMS: &str = "write steps and ramps like 1k@30s,1k..5k@2m";

/// One step or ramp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stretch {
    pub from_per_s: f64,
    pub to_per_s: f64,
    pub start_ns: u64,
    pub end_ns: u64,
    /// The integral of the rate up to its start.
    calls_before: f64,
}

impl Stretch {
    pub fn length_s(&self) -> f64 {
        (self.end_ns - self.start_ns) as f64 / 1e9
    }

    fn calls_by_end(&self) -> f64 {
        self.calls_before + self.from_per_s.midpoint(self.to_per_s) * self.length_s()
    }
}

/// Its stretches are never freed, so that a pace stays a plain value that workers can copy.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Profile(&'static [Stretch]);

/// No rate is NaN.
impl Eq for Profile {}

impl Profile {
    pub fn stretches(self) -> &'static [Stretch] {
        self.0
    }

    pub fn length_ns(self) -> u64 {
        self.0.last().map_or(0, |last| last.end_ns)
    }

    fn calls(self) -> f64 {
        self.0.last().map_or(0.0, Stretch::calls_by_end)
    }

    pub fn mean_rate(self) -> Rate {
        Rate::clamped(self.calls() * 1e9 / self.length_ns() as f64)
    }

    pub fn peak_per_s(self) -> f64 {
        self.0.iter().map(|it| it.from_per_s.max(it.to_per_s)).fold(0.0, f64::max)
    }

    /// Call n is due when the integral of the rate reaches n + ½, so a change of rate brings no
    /// burst. The calls beyond the last are never due.
    pub fn due_ns(self, call: u64) -> u64 {
        let reached = call as f64 + 0.5;
        let at = self.0.partition_point(|stretch| stretch.calls_by_end() <= reached);
        let Some(stretch) = self.0.get(at) else { return u64::MAX };
        let (calls, from) = (reached - stretch.calls_before, stretch.from_per_s);
        let slope = (stretch.to_per_s - from) / stretch.length_s();
        let rate_then = (from * from + 2.0 * slope * calls).max(0.0).sqrt();
        let within_ns = (calls / from.midpoint(rate_then) * 1e9) as u64;
        (stretch.start_ns + within_ns).min(stretch.end_ns - 1)
    }

    /// How many calls are due before `time_ns`.
    pub fn calls_before(self, time_ns: u64) -> u64 {
        let (mut low, mut high) = (0, self.calls() as u64 + 1);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) =
                if self.due_ns(middle) < time_ns { (middle + 1, high) } else { (low, middle) };
        }
        low
    }
}

fn rate(text: &str) -> Result<f64, String> {
    let per_s = parse_quantity(text)?;
    if per_s == 0.0 { Ok(0.0) } else { Rate::try_from(per_s).map(Rate::per_s) }
}

impl std::str::FromStr for Profile {
    type Err = String;

    fn from_str(text: &str) -> Result<Profile, String> {
        let mut stretches = Vec::<Stretch>::new();
        for part in text.split(',') {
            if stretches.len() == MAX_STRETCHES {
                return Err(format!("a profile has up to {MAX_STRETCHES} steps and ramps"));
            }
            let (rates, length) = part.split_once('@').ok_or(FORMS)?;
            let (from, to) = rates.split_once("..").unwrap_or((rates, rates));
            let length_ns = parse_duration(&length.to_lowercase())?.as_nanos();
            let (start_ns, calls_before) =
                stretches.last().map_or((0, 0.0), |last| (last.end_ns, last.calls_by_end()));
            if length_ns > (MAX_LENGTH_NS - start_ns).into() {
                return Err("a profile lasts up to 30 days".into());
            }
            if length_ns == 0 || !length_ns.is_multiple_of(GRAIN_NS.into()) {
                return Err("give each length of a profile in whole tenths of a second".into());
            }
            let (from_per_s, to_per_s, end_ns) =
                (rate(from)?, rate(to)?, start_ns + length_ns as u64);
            stretches.push(Stretch { from_per_s, to_per_s, start_ns, end_ns, calls_before });
        }
        if stretches.last().is_none_or(|last| last.calls_by_end() < 1.0) {
            return Err("that profile has no call; raise its rates or lengthen it".into());
        }
        Ok(Profile(stretches.leak()))
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |&Stretch { from_per_s: from, to_per_s: to, start_ns, end_ns, .. }: &Stretch| {
            let length = humantime::format_duration(Duration::from_nanos(end_ns - start_ns));
            let rates = if from == to { from.to_string() } else { format!("{from}..{to}") };
            format!("{rates}@{length}").replace(' ', "")
        };
        out.write_str(&Vec::from_iter(self.0.iter().map(text)).join(","))
    }
}

impl TryFrom<String> for Profile {
    type Error = String;

    fn try_from(text: String) -> Result<Profile, String> {
        text.parse()
    }
}

impl From<Profile> for String {
    fn from(profile: Profile) -> String {
        profile.to_string()
    }
}

/// The calls that were due in one stretch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StretchRow {
    pub from_rate: f64,
    pub to_rate: f64,
    pub start_s: f64,
    /// Less than was planned if the load was cut short.
    pub length_s: f64,
    pub counts: Counts,
    pub achieved_rate: f64,
    pub latency_us: Summary,
    pub verdict: Verdict,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_reads_back_and_keeps_to_its_integral() {
        let profile: Profile = "1k@30s, 0@1s, 0..5k@1m 30s, 5k..2.5@1.5S".parse().unwrap();
        assert_eq!(profile.to_string(), "1000@30s,0@1s,0..5000@1m30s,5000..2.5@1s500ms");
        assert_eq!(profile.to_string().parse(), Ok(profile));
        let calls =
            [1.0, 30.0, 31.0, 76.0, 121.0, 200.0].map(|s| profile.calls_before((s * 1e9) as u64));
        assert_eq!(calls, [1000, 30_000, 30_000, 86_250, 255_000, 258_752]);
        assert!((0..258_752).map(|call| profile.due_ns(call)).is_sorted());
    }

    #[test]
    fn the_rest_is_refused() {
        for text in
            ["", "1k", "1k@", "1k@0s", "1k@50ms", "0@1s", "1k@1y", "-1@1s", "1..2..3@1s", "1k@1s,"]
        {
            assert!(text.parse::<Profile>().is_err(), "{text}");
        }
    }
}
