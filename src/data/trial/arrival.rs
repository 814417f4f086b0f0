//! How the calls of an open loop are spread over time.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::data::Profile;
use crate::data::units::parse_duration;

const NS_PER_MS: u64 = 1_000_000;
const FORMS: &str = "give uniform, poisson, or bursts like on:2s,off:8s";

/// The gaps between calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Arrival {
    #[default]
    Uniform,
    Poisson,
    Bursts(Bursts),
    /// It comes with `--rate`, whose figure is then its mean.
    Profile(Profile),
}

/// All the calls of each period come in its first part, evenly spaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Lengths")]
pub struct Bursts {
    on_ms: u32,
    off_ms: u32,
}

#[derive(Deserialize)]
struct Lengths {
    on_ms: u32,
    off_ms: u32,
}

impl TryFrom<Lengths> for Bursts {
    type Error = &'static str;

    /// No interval of a trial then has calls of two bursts.
    fn try_from(Lengths { on_ms, off_ms }: Lengths) -> Result<Bursts, &'static str> {
        let is_allowed = (1..=86_400_000).contains(&on_ms) && (100..=86_400_000).contains(&off_ms);
        let limits = "a burst lasts 1ms to 24h, and the quiet after it 100ms to 24h";
        is_allowed.then_some(Bursts { on_ms, off_ms }).ok_or(limits)
    }
}

impl Bursts {
    pub fn on_ns(self) -> u64 {
        u64::from(self.on_ms) * NS_PER_MS
    }

    pub fn period_ns(self) -> u64 {
        self.on_ns() + u64::from(self.off_ms) * NS_PER_MS
    }

    /// When a call is due that an even schedule has at `even_ns`.
    #[inline]
    pub fn due_ns(self, even_ns: u64) -> u64 {
        let (period_ns, within_ns) = (self.period_ns(), even_ns % self.period_ns());
        let squeezed = u128::from(within_ns) * u128::from(self.on_ns()) / u128::from(period_ns);
        even_ns - within_ns + squeezed as u64
    }

    /// The first time of the even schedule that is due at `due_ns` or later.
    pub fn even_ns(self, due_ns: u64) -> u64 {
        let within_ns = due_ns % self.period_ns();
        let stretched = u128::from(within_ns.min(self.on_ns())) * u128::from(self.period_ns());
        (due_ns - within_ns).saturating_add(stretched.div_ceil(self.on_ns().into()) as u64)
    }
}

impl Arrival {
    pub fn bursts(self) -> Option<Bursts> {
        if let Arrival::Bursts(bursts) = self { Some(bursts) } else { None }
    }

    /// How many times the mean rate it offers while it offers any.
    pub fn peak_factor(self) -> f64 {
        match self {
            Arrival::Uniform | Arrival::Poisson => 1.0,
            Arrival::Bursts(bursts) => bursts.period_ns() as f64 / bursts.on_ns() as f64,
            Arrival::Profile(profile) => profile.peak_per_s() / profile.mean_rate().per_s(),
        }
    }
}

impl std::str::FromStr for Arrival {
    type Err = String;

    fn from_str(text: &str) -> Result<Arrival, String> {
        let text = text.trim().to_lowercase();
        let length_ms = |name: &str| {
            let mut items = text.split([',', '/']).map(str::trim);
            let value = items.find_map(|it| it.strip_prefix(name)?.strip_prefix([':', '=']));
            let span = parse_duration(value.ok_or(FORMS)?.trim())?;
            let whole_ms = u32::try_from(span.as_millis()).unwrap_or(u32::MAX);
            let is_whole = span.subsec_nanos().is_multiple_of(NS_PER_MS as u32);
            is_whole.then_some(whole_ms).ok_or(format!("give {name} in whole milliseconds"))
        };
        match &*text {
            "uniform" => Ok(Arrival::Uniform),
            "poisson" => Ok(Arrival::Poisson),
            _ if text.split([',', '/']).count() != 2 => Err(FORMS.into()),
            _ => {
                let lengths = Lengths { on_ms: length_ms("on")?, off_ms: length_ms("off")? };
                Ok(Arrival::Bursts(lengths.try_into()?))
            }
        }
    }
}

impl fmt::Display for Arrival {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |ms: u32| humantime::format_duration(Duration::from_millis(ms.into()));
        match self {
            Arrival::Uniform | Arrival::Profile(_) => out.write_str("uniform"),
            Arrival::Poisson => out.write_str("poisson"),
            Arrival::Bursts(it) => write!(out, "on:{},off:{}", text(it.on_ms), text(it.off_ms)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bursts_read_back_and_their_two_clocks_agree() {
        let arrival: Arrival = "Off=1m 30s, on:1.5s".parse().unwrap();
        assert_eq!(arrival.to_string().parse(), Ok(arrival));
        let bursts = arrival.bursts().unwrap();
        assert_eq!((bursts.on_ns(), bursts.period_ns()), (1_500_000_000, 91_500_000_000));
        for due_ns in [1, 7, 1_499_999_999, 1_500_000_000, 50_000_000_000, 91_500_000_001] {
            let even_ns = bursts.even_ns(due_ns);
            assert!(bursts.due_ns(even_ns) >= due_ns && bursts.due_ns(even_ns - 1) < due_ns);
        }
        for wrong in ["on:1s", "on:0,off:1s", "on:1s,off:10ms", "on:1s,on:2s", "on:1us,off:1s", ""]
        {
            assert!(wrong.parse::<Arrival>().is_err(), "{wrong}");
        }
    }
}
