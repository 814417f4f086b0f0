//! What the referee asks of a report with `--clients`.

use std::collections::{BTreeMap, BTreeSet};

use super::BentTrial;
use super::books::Exchange;
use crate::data::Verdict;

/// How a report that is `ok` differs from the `calls` of the mix in the books.
pub(super) fn objections(trial: &BentTrial, calls: &[&Exchange]) -> Vec<String> {
    let BentTrial { client, result, plan, .. } = trial;
    if !client.is_farm || result.verdict != Verdict::Ok {
        return Vec::new();
    }
    let Some(farm) = &result.clients else { return vec!["the report has no clients".into()] };
    let mut by_wire = BTreeMap::<usize, Vec<&Exchange>>::new();
    calls.iter().for_each(|call| by_wire.entry(call.wire).or_default().push(call));
    let names = BTreeSet::from_iter(calls.iter().map(|call| &call.machine_name));
    let pairs = BTreeSet::from_iter(calls.iter().map(|call| (call.wire, &call.machine_name)));
    let mut objections = Vec::new();
    let mut require = |holds: bool, what: String| objections.extend((!holds).then_some(what));
    let counts = [by_wire.len(), names.len(), pairs.len()].map(|count| count as u64);
    let (reported, has_idle) = (farm.count, farm.fewest_calls == 0);
    require(
        counts.iter().all(|&count| count == reported || has_idle && count == counts[0]),
        format!("{reported} clients: the books have {counts:?} wires, names and pairs"),
    );
    let mut slowest_us = 0f64;
    for (wire, own) in by_wire {
        let served = own.iter().filter(|call| call.moved_bytes().is_some());
        let waits_us = served.filter_map(|call| Some((call.answer?.1 - call.sent_ns) as f64 / 1e3));
        let waits_us = Vec::from_iter(waits_us);
        require(own.len() < 5 || !waits_us.is_empty(), format!("wire {wire} was never served"));
        if waits_us.len() >= 12 {
            slowest_us = slowest_us.max(waits_us.iter().sum::<f64>() / waits_us.len() as f64);
        }
    }
    let (limit_us, reported_us) = (plan.max_latency_s * 1e6, farm.mean_latency_us.max);
    require(slowest_us <= 2.5 * limit_us, format!("a client's mean was {slowest_us} µs"));
    require(
        reported_us >= 0.8 * slowest_us,
        format!("the slowest client: the report has {reported_us} µs, the books {slowest_us}"),
    );
    objections
}
