//! Finds the depth and the connections with which a closed loop gets all that the server can give.

use super::ramp::next_step;
use super::runner::Runner;
use super::saturation::Saturation;
use crate::control::campaign::Stop;
use crate::data::{ConnectionTest, TrialResult};
use crate::stats::quantile;

/// The loop aims at half the latency limit, within this, and at this many idle latencies or more.
const LONGEST_QUEUE_S: f64 = 0.05;
const IDLE_LATENCIES: f64 = 3.0;
/// One closed loop is clearly faster than another, or than expected, by this factor.
const CLEARLY: f64 = 1.3;
const MOST_PROBES: usize = 16;
/// So many times the connections are tried, and kept if they twice gain this factor.
const MORE_CONNECTIONS: usize = 4;
const LEAST_GAIN: f64 = 1.05;

/// `rate` is about what the server can do.
pub fn find_saturation(runner: &mut Runner, mut rate: f64) -> Result<Saturation, Stop> {
    let passed = runner.evidence.open_loops.iter().filter(|trial| trial.passed);
    let shallow_s = IDLE_LATENCIES * passed.map(|trial| trial.mean_s()).fold(f64::MAX, f64::min);
    let deep_s = (runner.evidence.limits.max_latency_s / 2.0).min(LONGEST_QUEUE_S).max(shallow_s);
    let (deep, probe) = loop {
        let (deep, probe) = deepen(runner, rate, deep_s)?;
        match rate_on_more_connections(runner, deep, &probe)? {
            Some(higher) => rate = higher,
            None => break (deep, probe),
        }
    };
    if deep_s < 2.0 * shallow_s {
        return Ok(deep);
    }
    // A server that collapses under a long queue does more with a short one.
    let mut shallow = Saturation::new(runner, deep.rate, shallow_s);
    let achieved = shallow.probe(runner)?.achieved_rate;
    let collapses = achieved > probe.achieved_rate * CLEARLY
        && achieved > deep.probe(runner)?.achieved_rate * CLEARLY;
    shallow.rate = shallow.rate.max(achieved);
    Ok(if collapses { shallow } else { deep })
}

/// Deepens the loop, and grows the file set with it, until the server gives no more.
fn deepen(
    runner: &mut Runner,
    mut rate: f64,
    latency_s: f64,
) -> Result<(Saturation, TrialResult), Stop> {
    let mut probes = 0;
    loop {
        let deep = Saturation::new(runner, rate, latency_s);
        let probe = deep.probe(runner)?;
        probes += 1;
        if probe.achieved_rate <= rate * CLEARLY || probes > MOST_PROBES {
            return Ok((deep, probe));
        }
        rate = probe.achieved_rate.min(next_step(rate));
    }
}

/// If more connections raise the rate of `probe`, all later trials get them.
fn rate_on_more_connections(
    runner: &mut Runner,
    deep: Saturation,
    probe: &TrialResult,
) -> Result<Option<f64>, Stop> {
    let factor = runner.campaign.connection_factor;
    let mut probe_with = |factor| {
        runner.campaign.connection_factor = factor;
        deep.probe(runner)
    };
    let more = probe_with(factor * MORE_CONNECTIONS)?;
    let (used, tried) = (probe.connections, more.connections);
    let gain = |more: &TrialResult, fewer: &TrialResult| {
        server_rate(more) > server_rate(fewer) * LEAST_GAIN
    };
    // One pair of brief probes may differ by the server's own wander.
    let gains = tried > used && gain(&more, probe) && {
        let (fewer, more_again) = (probe_with(factor)?, probe_with(factor * MORE_CONNECTIONS)?);
        gain(&more, &fewer) && gain(&more_again, &fewer) && gain(&more_again, probe)
    };
    runner.campaign.connection_factor = if gains { factor * MORE_CONNECTIONS } else { factor };
    let usual = runner.evidence.connections.map_or(used, |test| test.usual);
    runner.evidence.connections = Some(ConnectionTest { usual, used, tried });
    Ok(gains.then_some(more.achieved_rate))
}

/// In its better readings, so that neither a pause nor an absent client tips a comparison.
fn server_rate(probe: &TrialResult) -> f64 {
    let rates = probe.throughput.iter().flat_map(|readings| readings.rates().map(|it| it.1));
    quantile(rates, 0.7).max(probe.achieved_rate)
}
