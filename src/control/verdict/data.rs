//! What a trial's file data shows: wrong bytes, bytes that went unchecked, and a missed bandwidth.

use super::evidence::Evidence;
use crate::data::units::{bandwidth_text, count_text};
use crate::data::{Damage, Op};

const MAX_BANDWIDTH_MISS: f64 = 0.05;

pub fn corruption(evidence: &Evidence) -> Option<String> {
    let found = evidence.end.verification.as_ref().filter(|it| it.corrupt_reads > 0)?;
    let reads = evidence.window.ops.get(&Op::Read).map_or(0, |it| it.counts.ok);
    let remedy = if reads == 0 && found.corruptions.iter().all(|it| it.damage == Damage::Zeroed) {
        "a server that keeps no data, such as `wbgen serve`, cannot be verified"
    } else if evidence.mix[Op::Write] > 0.0 {
        "keep the files for the server's maker, though the load may have written over the damage, \
         and then start afresh with `wbgen clean`"
    } else {
        "keep the files for the server's maker, and then start afresh with `wbgen clean`"
    };
    Some(format!("{} of the READs gave wrong data; {remedy}", count_text(found.corrupt_reads)))
}

pub fn warnings(evidence: &Evidence) -> Vec<String> {
    let unchecked = evidence.end.verification.iter().flat_map(|it| it.unchecked.warnings());
    unchecked.chain(missed_bandwidth(evidence)).collect()
}

fn missed_bandwidth(evidence: &Evidence) -> Option<String> {
    let (asked, rate) = evidence.plan.bytes_per_s.zip(evidence.pace.rate())?;
    let offered = evidence.all.counts.megabytes_per_s(evidence.all.bytes, rate.per_s()) * 1e6;
    (evidence.all.counts.ok > 0 && (offered / asked - 1.0).abs() > MAX_BANDWIDTH_MISS).then(|| {
        format!(
            "the calls came to {}, not the {} asked for, since they did not move what wbgen \
             expected of the mix; a longer trial or more --files come nearer, unless the files changed",
            bandwidth_text(offered),
            bandwidth_text(asked)
        )
    })
}
