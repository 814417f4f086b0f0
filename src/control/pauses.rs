//! Finds the times in a trial in which the server hardly answered.

use crate::data::{Pause, Throughput};

/// A reading below this share of the usual rate belongs to a pause.
pub const PAUSED_SHARE: f64 = 0.2;
/// With fewer calls in a reading, chance alone empties some.
const FEWEST_CALLS: f64 = 10.0;
const SHORTEST_S: f64 = 0.15;

/// `trial` is the trial's index, and `usual_rate` what it delivers between pauses.
pub fn pauses(throughput: &Throughput, usual_rate: f64, trial: usize) -> Vec<Pause> {
    let (replies, step_s) = (&throughput.replies, throughput.step_s);
    let usual = usual_rate * step_s;
    let missing = |at: usize| {
        replies
            .get(at)
            .copied()
            .flatten()
            .map_or(0.0, |count| (1.0 - count as f64 / usual).max(0.0))
    };
    let paused =
        (0..replies.len()).filter(|&at| usual >= FEWEST_CALLS && missing(at) > 1.0 - PAUSED_SHARE);
    let paused = Vec::from_iter(paused);
    let runs = paused.chunk_by(|a, b| a + 1 == *b).map(|run| {
        // It begins and ends inside the readings on either side.
        let readings = run[0].saturating_sub(1)..run[run.len() - 1] + 2;
        Pause {
            trial,
            at_s: run[0] as f64 * step_s,
            length_s: readings.map(missing).sum::<f64>() * step_s,
        }
    });
    runs.filter(|pause| pause.length_s >= SHORTEST_S).collect()
}
