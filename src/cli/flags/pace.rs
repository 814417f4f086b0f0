//! The load to offer: a rate of calls or of bytes, or a closed loop of some depth.

use super::values::{self, RateOrBandwidth};
use crate::cli::exit::{Error, refuse_if};
use crate::data::{Arrival, Failure, Pace, Plan, Rate, Setup, SetupFacts};
use crate::rig::rate_for_bandwidth;
use crate::workload::Workload;

#[derive(Debug, Default, PartialEq, clap::Args)]
pub struct PaceFlags {
    /// Calls per second in all, like 12k; a bandwidth, like 10GB/s; or max, a closed loop
    #[arg(long, value_name = "R", value_parser = offer, help_heading = "Load")]
    rate: Option<Offer>,
    /// Calls that --rate max keeps in flight [default: 128]
    #[arg(long, value_name = "N", help_heading = "Load")]
    #[arg(value_parser = values::count::<u32>(1..=Setup::MAX_IN_FLIGHT.into()))]
    depth: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Offer {
    Open(RateOrBandwidth),
    Max,
}

fn offer(text: &str) -> Result<Offer, String> {
    if text.eq_ignore_ascii_case("max") {
        Ok(Offer::Max)
    } else {
        values::rate_or_bandwidth(text).map(Offer::Open)
    }
}

impl PaceFlags {
    pub const USUAL_DEPTH: u32 = 128;

    /// Says whether there is a `--rate`.
    pub fn check(&self, arrival: Option<Arrival>) -> Result<bool, Error> {
        let is_closed = self.rate == Some(Offer::Max);
        refuse_if(self.depth.is_some() && !is_closed, "--depth applies to --rate max only")?;
        refuse_if(
            arrival.is_some() && is_closed,
            "--rate max sends a call whenever one ends, so --arrival does not apply",
        )?;
        Ok(self.rate.is_some())
    }

    pub fn apply(
        &self,
        plan: &mut Plan,
        workload: &Workload,
        arrival: Option<Arrival>,
    ) -> Result<(), Error> {
        match self.rate {
            None => {}
            Some(Offer::Max) => {
                plan.pace = Some(Pace::Closed { depth: self.depth.unwrap_or(Self::USUAL_DEPTH) });
            }
            Some(Offer::Open(rate)) => {
                set_open_pace(plan, rate, arrival.or(workload.arrival).unwrap_or_default());
            }
        }
        follow_bandwidth(plan, workload, None).map_err(|failure| Error::Usage(failure.to_string()))
    }
}

/// After a bandwidth, [`follow_bandwidth`] must come.
pub fn set_open_pace(plan: &mut Plan, rate: RateOrBandwidth, arrival: Arrival) {
    let (rate, bytes_per_s) = match rate {
        RateOrBandwidth::Calls(rate) => (rate, None),
        RateOrBandwidth::BytesPerS(bytes_per_s) => (Rate::clamped(1.0), Some(bytes_per_s)),
    };
    (plan.pace, plan.trial.bytes_per_s) = (Some(Pace::Open { rate, arrival }), bytes_per_s);
}

/// Gives a plan with a bandwidth its rate of calls. That depends on the server's largest transfers,
/// so it is done again once they are known.
pub fn follow_bandwidth(
    plan: &mut Plan,
    workload: &Workload,
    facts: Option<&SetupFacts>,
) -> Result<(), Failure> {
    if let (Some(Pace::Open { rate, .. }), Some(bytes_per_s)) =
        (&mut plan.pace, plan.trial.bytes_per_s)
    {
        *rate = rate_for_bandwidth(bytes_per_s, workload, plan.setup.files, facts)?;
    }
    Ok(())
}

impl RateOrBandwidth {
    /// For a server that takes the largest transfers.
    pub fn calls(self, workload: &Workload, files: Option<u64>) -> Result<Rate, Failure> {
        match self {
            RateOrBandwidth::Calls(rate) => Ok(rate),
            RateOrBandwidth::BytesPerS(per_s) => rate_for_bandwidth(per_s, workload, files, None),
        }
    }
}
