//! Tests that one load holds and that a higher one does not, which puts the peak between them.
//!
//! The tests use fresh trials, one sample from each, so that noise between trials counts. The
//! peak cannot be both below the low load and above the high one, so each side may spend the
//! whole risk; it shares that out among its looks.

use super::probe::Probe;
use super::reading::Reading;
use crate::control::campaign::Stop;
use crate::stats::MeanOf;

/// After how many trials a side is tested, and at what share of the risk.
const LOOKS: [(usize, f64); 6] = [(3, 0.45), (4, 0.2), (5, 0.1), (7, 0.1), (9, 0.1), (12, 0.05)];
/// After this many trials, a side's trials are twice as long.
const SHORT_TRIALS: usize = 3;
/// The most that skew is taken to add to the logarithm of the high side's mean.
const MAX_SKEW_CREDIT: f64 = 0.2;
/// From this many trials on, a side is given up if its mean is within a standard error of the limit.
const FUTILE_FROM: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Open,
    Confirmed,
    GivenUp,
}

#[derive(Clone, Debug)]
pub struct Side {
    pub rate: f64,
    should_hold: bool,
    readings: Vec<Reading>,
    state: State,
}

impl Side {
    pub fn low(rate: f64) -> Side {
        Side { rate, should_hold: true, readings: Vec::new(), state: State::Open }
    }

    pub fn high(rate: f64) -> Side {
        Side { should_hold: false, ..Side::low(rate) }
    }

    pub fn is_confirmed(&self) -> bool {
        self.state == State::Confirmed
    }

    pub fn pooled(&self) -> Reading {
        Reading::pooled(&self.readings)
    }

    /// Takes those of the trials already run that are at this side's load.
    pub fn adopt(&mut self, trials: &[Reading]) {
        let is_ours = |trial: &&Reading| (trial.rate / self.rate - 1.0).abs() < 1e-3;
        self.readings.extend(trials.iter().filter(is_ours));
    }

    pub fn had_a_fair_chance(&self) -> bool {
        self.state == State::GivenUp && self.readings.len() >= FUTILE_FROM
    }

    fn next_length(&self) -> u32 {
        if self.readings.len() < SHORT_TRIALS { 1 } else { 2 }
    }

    fn judge(&self, risk: f64) -> State {
        // Latencies are skewed, and their logarithms far less so. Positive is as expected.
        let sign = if self.should_hold { -1.0 } else { 1.0 };
        let leads: Vec<f64> = self.readings.iter().map(|trial| sign * trial.stress.ln()).collect();
        let Some(sample) = MeanOf::new(&leads) else {
            return if leads[0] < -(1.5f64.ln()) { State::GivenUp } else { State::Open };
        };
        // The limit is on the mean latency, which lies above the logarithms' mean.
        let skew = sample.variance / 2.0;
        let lead = sample.mean + if self.should_hold { -skew } else { skew.min(MAX_SKEW_CREDIT) };
        let is_as_expected = self.pooled().holds() == self.should_hold;
        let look = LOOKS.iter().find(|look| look.0 == sample.count);
        let is_futile = sample.count >= FUTILE_FROM && lead < sample.standard_error();
        if is_as_expected && look.is_some_and(|look| lead > sample.margin(risk * look.1)) {
            State::Confirmed
        } else if !is_as_expected || is_futile || sample.count >= LOOKS[LOOKS.len() - 1].0 {
            State::GivenUp
        } else {
            State::Open
        }
    }
}

/// Tries the sides in turn, so that drift meets both alike, until both are confirmed or one is
/// given up. Returns the number of rounds.
pub fn confirm(probe: &mut Probe, pair: &mut [Side; 2], risk: f64) -> Result<usize, Stop> {
    let mut rounds = 0;
    while !pair.iter().all(Side::is_confirmed) {
        rounds += 1;
        let is_due = |side: &&mut Side| !side.is_confirmed() && side.readings.len() < rounds;
        for side in pair.iter_mut().filter(is_due) {
            side.readings.push(probe.measure(side.rate, side.next_length())?);
            side.state = side.judge(risk);
            if side.state == State::GivenUp {
                return Ok(rounds);
            }
        }
    }
    Ok(rounds)
}
