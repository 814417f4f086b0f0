//! The load to offer: a rate, or a closed loop of some depth.

use super::{TrialFlags, values};
use crate::cli::exit::{Error, refuse_if};
use crate::data::{Pace, Rate, Setup};

#[derive(Debug, Default, PartialEq, clap::Args)]
pub struct PaceFlags {
    /// Calls per second in all, like 12000, 12k or 1.5M; or max, a closed loop
    #[arg(long, value_name = "R", value_parser = offer, help_heading = "Load")]
    rate: Option<Offer>,
    /// Calls that --rate max keeps in flight [default: 128]
    #[arg(long, value_name = "N", help_heading = "Load")]
    #[arg(value_parser = values::count::<u32>(1..=Setup::MAX_IN_FLIGHT.into()))]
    depth: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Offer {
    Rate(Rate),
    Max,
}

fn offer(text: &str) -> Result<Offer, String> {
    if text.eq_ignore_ascii_case("max") {
        Ok(Offer::Max)
    } else {
        values::rate(text).map(Offer::Rate)
    }
}

impl PaceFlags {
    pub const USUAL_DEPTH: u32 = 128;

    /// `None` without a `--rate`.
    pub fn pace(&self, trial: &TrialFlags) -> Result<Option<Pace>, Error> {
        let arrival = trial.arrival;
        let is_closed = self.rate == Some(Offer::Max);
        refuse_if(self.depth.is_some() && !is_closed, "--depth applies to --rate max only")?;
        match self.rate {
            None => Ok(None),
            Some(Offer::Rate(rate)) => {
                Ok(Some(Pace::Open { rate, arrival: arrival.unwrap_or_default() }))
            }
            Some(Offer::Max) => {
                refuse_if(
                    arrival.is_some(),
                    "--rate max sends a call whenever one ends, so --arrival does not apply",
                )?;
                Ok(Some(Pace::Closed { depth: self.depth.unwrap_or(Self::USUAL_DEPTH) }))
            }
        }
    }
}
