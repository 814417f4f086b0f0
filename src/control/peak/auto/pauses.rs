//! Prepares a series with pauses for the replay, since a few of them can decide the peak.

use std::ops::Range;

use super::open_loop::OpenLoop;
use super::series::{LEAST_STEP, Series};
use crate::data::Purpose;

/// The soak's own are a fair sample from this many on.
const ENOUGH_PAUSES: usize = 10;
const FEWEST_CYCLES: usize = 2;
/// Cycles may differ in length by this share of their mean, ...
const MOST_JITTER: f64 = 0.5;
/// ... if pauses at random times would be so even no more often than this.
const MOST_CHANCE: f64 = 0.01;

/// The soak's readings, and what the open loops after it add on pauses.
pub fn long_run(soaked: &Series, trials: &[OpenLoop]) -> Series {
    let mut series = soaked.clone();
    let pauses = soaked.pauses();
    pauses.iter().for_each(|pause| align(&mut series.rates, pause));
    let later = || trials.iter().filter(|it| it.purpose != Purpose::Ramp);
    let met_none = pauses.is_empty() && later().all(|trial| trial.pauses.is_empty());
    if met_none || pauses.len() >= ENOUGH_PAUSES || cycles(soaked).is_some() {
        return series;
    }
    // An open loop does not show the capacity between its pauses, so the soak's stands in.
    let between = soaked.without_pauses().rates;
    let mut between = between.iter().cycle();
    for trial in later() {
        let mut rates = Vec::from_iter(
            between.by_ref().take((trial.duration_s / soaked.step_s) as usize).copied(),
        );
        for pause in &trial.pauses {
            let from = ((pause.at_s / soaked.step_s) as usize).min(rates.len());
            let readings = pause.length_s / soaked.step_s;
            // One that ended its trial reaches beyond it.
            let missing = (from + readings.ceil() as usize).saturating_sub(rates.len());
            rates.extend(between.by_ref().take(missing));
            for (reading, rate) in rates[from..].iter_mut().enumerate() {
                *rate *= (reading as f64 + 1.0 - readings).clamp(0.0, 1.0);
            }
        }
        series.rates.extend(rates);
    }
    series
}

/// Moves a pause that began inside a reading to the start of the next. The replay would else set
/// the capacity that went unused before the pause against the calls that came during it.
fn align(rates: &mut [f64], pause: &Range<usize>) {
    let (before, after) = rates.split_at_mut(pause.end);
    let [.., usual, edge] = &mut before[..pause.start] else { return };
    for rate in after.iter_mut().take(2) {
        let moved = (*usual - *edge).clamp(0.0, *rate);
        *edge += moved;
        *rate -= moved;
    }
}

/// Whether the readings dip by the clock, if only too briefly to count as pauses.
pub fn is_regular(series: &Series) -> bool {
    cycles(series).is_some() || series.period_s().is_some()
}

/// Whether the soak's cycles grew longer under a lighter load, as when a journal has to fill first.
pub fn come_by_work(cycle_s: f64, capacity: f64, trials: &[OpenLoop]) -> bool {
    let shows_it = |trial: &OpenLoop| {
        let gaps_s = trial.pauses.windows(2).map(|pair| pair[1].at_s - pair[0].at_s);
        let is_nearer_to_work = |gap_s: f64| gap_s > cycle_s * (capacity / trial.rate()).sqrt();
        trial.rate() * LEAST_STEP < capacity
            && gaps_s.reduce(f64::min).is_some_and(is_nearer_to_work)
    };
    cycle_s > 0.0 && trials.iter().any(shows_it)
}

/// The readings from the start of each pause to the next, if the pauses come by the clock, as a
/// file system's checkpoints do. How many fall into a series is then no matter of luck.
pub fn cycles(series: &Series) -> Option<Vec<&[f64]>> {
    let rates = &series.rates;
    let starts = series.pauses().into_iter().map(|pause| pause.start);
    let starts = Vec::from_iter(starts.filter(|&start| start > 0));
    let cycles = Vec::from_iter(starts.windows(2).map(|pair| &rates[pair[0]..pair[1]]));
    let lengths = || cycles.iter().map(|cycle| cycle.len());
    let (shortest, longest) = (lengths().min()?, lengths().max()?);
    // A start is known only to a reading.
    let jitter =
        (longest - shortest + 1) as f64 * cycles.len() as f64 / lengths().sum::<usize>() as f64;
    // The chance that random starts leave no gap shorter than the mean by more than the jitter.
    let chance = jitter.powi(cycles.len() as i32 - 1);
    let longest_end = starts[0].max(rates.len() - starts[cycles.len()]);
    let is_regular = cycles.len() >= FEWEST_CYCLES
        && jitter <= MOST_JITTER
        && chance <= MOST_CHANCE
        && longest_end <= longest + 2;
    is_regular.then_some(cycles)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths(pauses_at: &[usize]) -> Option<Vec<usize>> {
        let mut rates = vec![1000.0; 1000];
        pauses_at.iter().for_each(|&at| rates[at..at + 5].fill(0.0));
        let series = Series { step_s: 0.1, rates };
        cycles(&series).map(|cycles| cycles.iter().map(|cycle| cycle.len()).collect())
    }

    #[test]
    fn only_pauses_too_even_for_chance_make_cycles() {
        assert_eq!(lengths(&[200, 500, 801]), Some(vec![300, 301]));
        assert_eq!(lengths(&[50, 240, 450, 640, 850]), Some(vec![190, 210, 190, 210]));
        for by_chance in [&[][..], &[300, 700], &[200, 480, 800], &[10, 110, 210, 310, 410]] {
            assert_eq!(lengths(by_chance), None, "{by_chance:?}");
        }
    }
}
