//! Parsers of single flag values, which hold them to wbgen's limits.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::data::Rate;
use crate::data::units::{
    count_text, parse_bandwidth, parse_duration, parse_percent, parse_quantity,
};

/// A year: beyond any run, and far inside what nanoseconds in 64 bits hold.
const MAX_SPAN: Duration = Duration::from_secs(366 * 24 * 3600);
/// The most that Linux can be built for.
const MAX_CPUS: usize = 8192;

pub fn rate(text: &str) -> Result<Rate, String> {
    Rate::try_from(parse_quantity(text)?)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RateOrBandwidth {
    Calls(Rate),
    BytesPerS(f64),
}

pub fn rate_or_bandwidth(text: &str) -> Result<RateOrBandwidth, String> {
    match text.contains(['/', 'B', 'b']) {
        true => parse_bandwidth(text).map(RateOrBandwidth::BytesPerS),
        false => rate(text).map(RateOrBandwidth::Calls),
    }
}

pub fn existing_path(text: &str) -> Result<String, String> {
    let is_sound = !text.is_empty() && text.len() <= 4096 && !text.contains('\0');
    let stays_inside = text.split('/').all(|name| name != "..");
    let forms = "give a folder from the export's root, without .., or . for all of the export";
    (is_sound && stays_inside).then(|| text.into()).ok_or(forms.into())
}

/// A parser of whole numbers within `range`, such as `64` or `1.5k`.
pub fn count<T: TryFrom<u64>>(
    range: RangeInclusive<u64>,
) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |text| {
        let number = parse_quantity(text)?;
        let is_whole = (number - number.round()).abs() < 1e-6;
        let whole = Some(number.round() as u64).filter(|whole| is_whole && range.contains(whole));
        whole.and_then(|whole| T::try_from(whole).ok()).ok_or_else(|| {
            let (low, high) = (count_text(*range.start()), count_text(*range.end()));
            format!("give a whole number from {low} to {high}")
        })
    }
}

/// A length of time that may be zero.
pub fn span(text: &str) -> Result<Duration, String> {
    let span = parse_duration(text)?;
    if span > MAX_SPAN { Err("give at most a year".into()) } else { Ok(span) }
}

pub fn positive_span(text: &str) -> Result<Duration, String> {
    Some(span(text)?).filter(|span| !span.is_zero()).ok_or("give more than zero".into())
}

/// Reads `95` or `95%` as 0.95.
pub fn percent(text: &str) -> Result<f64, String> {
    let percent = parse_percent(text).filter(|percent| (1.0..100.0).contains(percent));
    // By way of the decimal text, 99.9 becomes 0.999 and not 0.9990000000000001.
    let share = percent.and_then(|percent| format!("{percent}e-2").parse().ok());
    share.ok_or("give a percentage from 1 to below 100, like 95 or 99.9".into())
}

/// Whether [`percent`] could have given it.
pub fn is_share(share: f64) -> bool {
    (0.01..1.0).contains(&share)
}

/// Holds shares from a saved plan to the limits of [`percent`].
pub fn check_shares(shares: &[f64]) -> Result<(), String> {
    let holds = shares.iter().copied().all(is_share);
    holds.then_some(()).ok_or("the plan's confidence or accuracy is out of range".into())
}

pub fn port(text: &str) -> Result<u16, String> {
    let port = text.parse().ok().filter(|&port| port != 0);
    port.ok_or(format!("{text:?} is not a port; give 1 to 65535"))
}

/// Reads `192.0.2.1,[fd00::1]`.
pub fn local_addresses(text: &str) -> Result<Vec<IpAddr>, String> {
    let address = |text: &str| {
        let address = text.trim().trim_matches(['[', ']']).parse::<IpAddr>().ok();
        address.filter(|address| !address.is_unspecified() && !address.is_multicast())
    };
    let addresses: Option<_> = text.split(',').map(address).collect();
    addresses.ok_or("give IP addresses of this machine, like 192.0.2.1,192.0.2.2".into())
}

#[derive(Clone, Debug, PartialEq)]
pub struct CpuList(pub Vec<usize>);

/// Reads `2,4-7`.
pub fn cpu_list(text: &str) -> Result<CpuList, String> {
    let core = |text: &str| text.trim().parse().ok().filter(|&core: &usize| core < MAX_CPUS);
    let mut cores = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let range = core(first).zip(core(last)).filter(|(first, last)| first <= last);
        let (first, last) = range.ok_or("list cores by number, like 2,4-7")?;
        if let Some(twice) = cores.iter().find(|core| (first..=last).contains(core)) {
            return Err(format!("core {twice} is listed twice"));
        }
        cores.extend(first..=last);
    }
    Ok(CpuList(cores))
}

/// A folder that stays inside the export.
pub fn folder(text: &str) -> Result<String, String> {
    let path = text.trim_end_matches('/');
    let is_plain = |name: &str| !matches!(name, "" | "." | "..") && name.len() <= 255;
    if path.split('/').all(is_plain) {
        Ok(path.into())
    } else {
        Err("name a folder inside the export, without a leading /, . or .., like wbgen-a".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_values_within_their_limits() {
        assert_eq!(count::<u32>(1..=2000)("1.1k"), Ok(1100));
        assert_eq!(percent("99.9%"), Ok(0.999));
        assert_eq!(cpu_list("5, 0-2"), Ok(CpuList(vec![5, 0, 1, 2])));
        assert_eq!(folder("team/wbgen/"), Ok("team/wbgen".into()));
    }

    #[test]
    fn refuses_the_rest() {
        assert!(["0", "1.5", "2001", "1e30"].iter().all(|t| count::<u32>(1..=2000)(t).is_err()));
        assert!(["0.95", "100", "nan"].iter().all(|text| percent(text).is_err()));
        assert!(["", "3-1", "0-99999999999", "1,0-2"].iter().all(|text| cpu_list(text).is_err()));
        assert!(["", "/", "/a", "..", "a/../..", "."].iter().all(|text| folder(text).is_err()));
        assert!(span("1000y").is_err() && positive_span("0").is_err());
    }
}
