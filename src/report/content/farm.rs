//! What a report says about the clients of `--clients`.

use crate::data::Farm;
use crate::data::units::count_text;
use crate::report::elements::block::{Fact, fact};
use crate::report::elements::figures::{counted, micros};

pub fn facts(farm: &Farm) -> Vec<Fact> {
    let [count, refused, dropped] = [farm.count, farm.refused, farm.dropped].map(count_text);
    let mut storm = format!("{count}, connected in {}", micros(farm.connect_s * 1e6));
    if farm.sessions_s > 0.0 {
        storm += &format!(", sessions in {}", micros(farm.sessions_s * 1e6));
    }
    storm += &format!("; {refused} refused, {dropped} dropped");
    let mut facts = vec![fact("clients", storm)];
    if let Some(worst) = farm.worst.first() {
        let [fewest, most] = [farm.fewest_calls, farm.most_calls].map(count_text);
        let means = &farm.mean_latency_us;
        let [middle, p99] = [means.p50, means.p99].map(micros);
        let spread =
            format!("{fewest} to {most} calls each; their mean latencies: p50 {middle}, p99 {p99}");
        let (calls, failed) = (counted(worst.calls, "call"), count_text(worst.failed));
        let worst = format!(
            "client {}: mean {} without lag, in {calls}; {failed} failed",
            worst.number,
            micros(worst.mean_us)
        );
        facts.extend([fact("spread", spread), fact("worst", worst)]);
    }
    facts
}
