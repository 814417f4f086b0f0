//! What a report says about the ranks of a whole result.

use std::collections::BTreeSet;

use crate::data::{Dimension, TrialResult};
use crate::report::elements::block::{Fact, fact};
use crate::report::elements::figures::{counted, micros};

pub fn summary(trials: &[TrialResult]) -> Option<Fact> {
    let facts = || {
        trials
            .iter()
            .flat_map(|trial| &trial.rows.0)
            .filter_map(|row| Some(&row.rank.as_ref()?.facts))
    };
    let skew = micros(facts().map(|facts| facts.skew_us).reduce(f64::max)?);
    let hosts: BTreeSet<&str> = facts().map(|facts| facts.host.as_str()).collect();
    let hosts = counted(hosts.len() as u64, "host");
    // A resumed result may have had other numbers of them.
    let counts: BTreeSet<usize> =
        trials.iter().map(|trial| trial.rows.of(Dimension::Rank).len().max(1)).collect();
    let ranks = counts.iter().map(usize::to_string).collect::<Vec<_>>().join(" or ");
    Some(fact("ranks", format!("{ranks} on {hosts}, with a skew of at most {skew}")))
}
