//! Parts of sentences that several findings share.

use super::{Finding, Relief};
use crate::data::units::{count_text, error_text, time_text};
use crate::data::{Dimension, SlotWait};

pub fn remedy(relief: Option<Relief>, alternative: &str) -> String {
    let Some(Relief { is_closed_loop, has_few_connections }) = relief else { return String::new() };
    let first = if has_few_connections { "add --connections, or " } else { "" };
    format!("; {first}lower {}{alternative}", if is_closed_loop { "--depth" } else { "the rate" })
}

pub fn whole(count: f64) -> String {
    count_text(count.round() as u64)
}

pub fn seconds(time_s: f64) -> String {
    time_text(time_s * 1e9)
}

pub fn statistic(quantile: Option<f64>) -> String {
    quantile.map_or("mean".into(), |quantile| format!("p{}", (quantile * 100.0) as f32))
}

pub fn row_is(dimension: Dimension, name: &str, what: &str) -> String {
    let traits = dimension.traits();
    format!("{}{name} is {what}; look at {}", traits.name_prefix, traits.suspect)
}

pub fn changed_tree(change: &str) -> String {
    format!("{change}; load a snapshot, or a tree that changes less")
}

pub fn accuracy_reached(finding: &Finding) -> String {
    match (finding.value, finding.limit) {
        (_, None) => String::new(),
        (None, Some(_)) => " with too few calls for an interval on the mean latency".into(),
        (Some(reached), Some(wanted)) => format!(
            " with the mean latency known to {}, short of {}",
            error_text(reached),
            error_text(wanted)
        ),
    }
}

pub fn why_no_slot(cause: SlotWait, slots: u64) -> String {
    let slots = count_text(slots);
    match cause {
        SlotWait::Refused => format!(
            "because the server refused more sessions than these, with {slots} slots; that is the \
             server's doing, and its limit on sessions or slots may be raised"
        ),
        SlotWait::Overload => format!(
            "while the server held all {slots}, more than the load needs at its latency limit; it \
             refused no session, and wbgen asked for no more than it could use"
        ),
        SlotWait::Recovery => "until the server had replaced lost sessions or slots".into(),
        SlotWait::OwnLimit => format!(
            "because wbgen opens no more sessions on one worker than these, with {slots} slots; \
             that is wbgen's doing and counts as lag, so add --threads"
        ),
    }
}
