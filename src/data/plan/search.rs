//! How the peak rate is searched for, and which loads a curve offers.

use serde::{Deserialize, Serialize};
use strum::Display;

use super::forms::{Count, Form, Parsed, Percent, Seconds, choice};
use super::{Group, Plan, PlanOption, flag, options};
use crate::data::values::{self, RateOrBandwidth};
use crate::data::{Arrival, Rate};

const RATE_REPLACES_SEARCH: &str = "a given rate takes the place of the search, so --policy, \
                                    --start, --region and --hold do not apply";

/// How a search picks its loads.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, Display,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Policy {
    /// Reads the capacity under saturation, works out the long-run peak, and holds a load near it.
    #[default]
    Auto,
    /// Doubles the load, then halves the bracket.
    Binsearch,
    /// Raises the load in equal steps, then halves the bracket.
    Linear,
    /// Fits a queue's latency curve to two loads.
    Model,
    /// Raises the load in equal steps, with ten trials at each.
    Strawman,
}

options! {
    /// A search's trials follow a `TrialPlan`, whose budget is that of the whole search.
    #[derive(Copy)]
    pub struct PeakPlan in plan.search {
        /// How loads are picked [default: auto]
        policy: Policy = Policy::Auto => choice::<Policy>(), steering("policy", "NAME");

        arrival: Arrival = Arrival::Uniform;

        /// The first load, like a similar server's peak [default: 50]
        start: Option<Rate> = None => Parsed(values::rate), steering("start", "R");

        /// Binsearch, linear and model end within this percentage of the latency limit
        /// [default: 10]
        region_width: f64 = 0.1 => Percent, steering("region", "P").needs(
            |Plan { search, .. }| {
                search.is_some_and(|it| !matches!(it.policy, Policy::Auto | Policy::Strawman))
            },
            "--region applies to --policy binsearch, linear and model only",
        );

        /// How long a rated load must have held [default: 60s; 5s in a study]
        hold_s: f64 = PeakPlan::USUAL_HOLD_S
            => Seconds(values::positive_span), flag("hold", "D", Group::Search)
                .in_short_help()
                .needs(|plan| plan.pace.is_none(), RATE_REPLACES_SEARCH);

        /// Of the peak rate: 1 − (high − low)/(high + low).
        accuracy: f64 = 0.95;
    }
}

impl PeakPlan {
    pub const USUAL_HOLD_S: f64 = 60.0;
    /// For the many searches of a study or a comparison.
    pub const QUICK_HOLD_S: f64 = 5.0;
}

/// An option that has an effect only where wbgen picks the loads.
fn steering(name: &'static str, value_name: &'static str) -> PlanOption {
    flag(name, value_name, Group::Search)
        .needs(|plan| plan.pace.is_none(), RATE_REPLACES_SEARCH)
        .needs(
            |plan| plan.curve.is_none_or(|curve| curve.to.is_none()),
            "--to takes the place of the search, so --policy, --start and --region do not apply",
        )
}

options! {
    #[derive(Copy)]
    pub struct CurvePlan in plan.curve {
        /// How many evenly spaced loads to offer [default: 10]
        points: u32 = 10
            => Count(1..=CurvePlan::MAX_POINTS), flag("points", "N", Group::Curve).in_short_help();

        /// The highest load, or a bandwidth [default: the peak, which is found first]
        to: Option<Rate> = None
            => Parsed(highest_load), flag("to", "R", Group::Curve).in_short_help();
    }
}

impl CurvePlan {
    pub const MAX_POINTS: u32 = 1000;
}

fn highest_load(text: &str) -> Result<Rate, String> {
    Ok(match values::rate_or_bandwidth(text)? {
        RateOrBandwidth::Calls(rate) => rate,
        // The rate of calls follows once the workload is known.
        RateOrBandwidth::BytesPerS(_) => Rate::clamped(1.0),
    })
}

pub(super) fn options() -> Vec<PlanOption> {
    CurvePlan::options_of_fields().into_iter().chain(PeakPlan::options_of_fields()).collect()
}
