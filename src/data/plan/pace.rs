//! The options that make a [`Pace`]: a rate of calls or of bytes, or a closed loop of some depth.

use super::forms::{Count, Form};
use super::{Group, Plan, PlanOption, flag};
use crate::data::values::{self, RateOrBandwidth};
use crate::data::{Arrival, Pace, Profile, Rate};

const USUAL_DEPTH: u32 = 128;

pub(super) fn options() -> Vec<PlanOption> {
    vec![
        flag("rate", "R", Group::Pace)
            .help(
                "Calls per second in all, like 12k; a bandwidth, like 10GB/s; max, a closed loop; \
                 or steps and ramps, like 1k@30s,1k..5k@2m",
            )
            .in_short_help()
            .stored(set_rate, rate_text)
            .refused_if(
                |Plan { pace, trial, .. }| {
                    pace.and_then(Pace::profile).is_some()
                        && (trial.duration_s.is_some() || trial.warmup_s > Some(0.0))
                },
                "a profile has its own length and is measured from its start; leave out --duration \
                 and --warmup",
            ),
        flag("depth", "N", Group::Pace)
            .help("Calls that --rate max keeps in flight; auto finds the best [default: 128]")
            .in_short_help()
            .stored(set_depth, depth_text)
            .needs(|plan| depth(plan).is_some(), "--depth applies to --rate max only"),
    ]
}

fn depth(plan: &Plan) -> Option<u32> {
    if let Some(Pace::Closed { depth }) = plan.pace { Some(depth) } else { None }
}

fn set_rate(plan: &mut Plan, text: &str) -> Result<(), String> {
    let arrival = plan.search.unwrap_or_default().arrival;
    let (pace, bytes_per_s) = match text.eq_ignore_ascii_case("max") {
        true => (Pace::Closed { depth: depth(plan).unwrap_or(USUAL_DEPTH) }, None),
        false if text.contains('@') => {
            let profile: Profile = text.parse()?;
            (Pace::Open { rate: profile.mean_rate(), arrival: Arrival::Profile(profile) }, None)
        }
        false => match values::rate_or_bandwidth(text)? {
            RateOrBandwidth::Calls(rate) => (Pace::Open { rate, arrival }, None),
            // The rate of calls follows once the workload is known.
            RateOrBandwidth::BytesPerS(bytes_per_s) => {
                (Pace::Open { rate: Rate::clamped(1.0), arrival }, Some(bytes_per_s))
            }
        },
    };
    (plan.pace, plan.trial.bytes_per_s) = (Some(pace), bytes_per_s);
    Ok(())
}

fn rate_text(plan: &Plan) -> Option<String> {
    if let Some(profile) = plan.pace?.profile() {
        return Some(profile.to_string());
    }
    match plan.pace.and(plan.trial.bytes_per_s) {
        Some(bytes_per_s) => Some(format!("{bytes_per_s}B/s")),
        None => Some(plan.pace?.rate().map_or("max".into(), |rate| rate.to_string())),
    }
}

fn depth_text(plan: &Plan) -> Option<String> {
    depth(plan).map(|depth| if plan.trial.finds_depth { "auto".into() } else { depth.to_string() })
}

/// Without a rate, a depth asks for a closed loop.
fn set_depth(plan: &mut Plan, text: &str) -> Result<(), String> {
    plan.trial.finds_depth = text.eq_ignore_ascii_case("auto");
    let depth = match plan.trial.finds_depth {
        true => USUAL_DEPTH,
        false => Count(1..=Pace::MAX_DEPTH).read(text)?,
    };
    if plan.pace.and_then(Pace::rate).is_none() {
        plan.pace = Some(Pace::Closed { depth });
    }
    Ok(())
}
