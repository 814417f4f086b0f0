//! How the peak rate is searched for.

use std::time::Duration;

use super::{TrialFlags, values};
use crate::cli::exit::{Error, refuse_if};
use crate::data::{PeakPlan, Policy, Rate};

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Search")]
pub struct SearchFlags {
    /// How loads are picked [default: auto]
    #[arg(long, value_name = "NAME", ignore_case = true, hide_short_help = true)]
    policy: Option<Policy>,
    /// The first load, like a similar server's peak [default: 50]
    #[arg(long, value_name = "R", value_parser = values::rate, hide_short_help = true)]
    start: Option<Rate>,
    /// Binsearch, linear and model end within this percentage of the latency limit [default: 10]
    #[arg(long, value_name = "P", value_parser = values::percent, hide_short_help = true)]
    region: Option<f64>,
    /// How long a rated load must have held [default: 60s; 5s in a study]
    #[arg(long, value_name = "D", value_parser = values::positive_span)]
    hold: Option<Duration>,
}

impl SearchFlags {
    pub fn steer_search(&self) -> bool {
        *self != SearchFlags { hold: self.hold, ..SearchFlags::default() }
    }

    pub fn plan(&self, trial: &TrialFlags, usual_hold_s: f64) -> Result<PeakPlan, Error> {
        let usual = PeakPlan::default();
        let policy = self.policy.unwrap_or(usual.policy);
        refuse_if(
            self.region.is_some() && matches!(policy, Policy::Auto | Policy::Strawman),
            "--region applies to --policy binsearch, linear and model only",
        )?;
        Ok(PeakPlan {
            policy,
            arrival: trial.arrival.unwrap_or(usual.arrival),
            start: self.start,
            accuracy: trial.accuracy.unwrap_or(usual.accuracy),
            region_width: self.region.unwrap_or(usual.region_width),
            hold_s: self.hold.map_or(usual_hold_s, |hold| hold.as_secs_f64()),
        })
    }
}
