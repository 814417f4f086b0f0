//! What the controller tells a live view.

use crate::data::{
    Interval, MeanEstimate, Pace, Peak, Progress, Purpose, Rating, TrialResult, WallTime,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    WarmingUp,
    /// With the purpose of a trial that has one.
    Measuring(Option<Purpose>),
}

/// Where a search holds the peak to lie so far, in calls per second. `None`: no bound yet.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Bracket {
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl From<&Peak> for Bracket {
    fn from(peak: &Peak) -> Bracket {
        Bracket { low: Some(peak.low).filter(|&low| low > 0.0), high: peak.high }
    }
}

/// Follows trials and searches as they run. It cannot change them.
pub trait Reporter {
    /// Comes before the rig prepares. `length_s` includes the warm-up, and is `None` for a trial
    /// that ends by itself.
    fn trial_begins(&mut self, _pace: Pace, _length_s: Option<f64>) {}
    fn load_started(&mut self, _at: WallTime) {}
    /// The next frames of the trial's journal.
    fn journal(&mut self, _frames: Vec<u8>) {}
    /// No more will come. An error says why not all of them were kept.
    fn journal_ended(&mut self) -> Result<(), String> {
        Ok(())
    }
    fn phase(&mut self, _phase: Phase) {}
    fn progress(&mut self, _progress: &Progress) {}
    fn interval(&mut self, _interval: &Interval) {}
    /// The interval on the mean latency as it closes on the accuracy that is wanted.
    fn estimate(&mut self, _estimate: &MeanEstimate, _wanted_accuracy: f64) {}
    fn trial_ended(&mut self, _result: &TrialResult) {}
    fn bracket(&mut self, _bracket: Bracket) {}
    /// These two come before the `trial_ended` of the trial that they take in.
    fn peak_so_far(&mut self, _peak: &Peak) {}
    fn rating_so_far(&mut self, _rating: &Rating) {}
}

/// Watches nothing.
impl Reporter for () {}
