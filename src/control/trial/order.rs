//! What a search or a curve asks of one trial.

use super::schedule::Schedule;
use crate::data::{Pace, Purpose, Throughput};

/// Ends a trial once its readings so far tell enough.
pub type IsEnough<'a> = &'a dyn Fn(&Throughput) -> bool;

#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub pace: Pace,
    /// See [`crate::data::Load::sized_for`].
    pub sized_for: Pace,
    pub schedule: Schedule,
    pub purpose: Option<Purpose>,
    /// Something else will end it, long before its schedule does.
    pub is_open_ended: bool,
    pub is_enough: Option<IsEnough<'a>>,
}

impl Order<'_> {
    pub fn new(pace: Pace, schedule: Schedule, purpose: Option<Purpose>) -> Self {
        Order { pace, sized_for: pace, schedule, purpose, is_open_ended: false, is_enough: None }
    }
}
