//! The plan of a load, and the options that make it.
//!
//! An option is declared once, beside its field. From that follow its flag, its factor, its key in
//! a plan file and in a saved result, its limits on `--resume`, and its part in a comparison.

mod declaration;
mod draft;
mod forms;
mod pace;
mod search;
mod setup;
mod tls;
mod trial;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::{Op, Pace};
pub use declaration::{Group, PlanOption, Scope};
use declaration::{flag, options};
pub use draft::{Draft, Settings};
pub use search::{CurvePlan, PeakPlan, Policy};
pub use setup::Setup;
pub use trial::{Tail, TrialPlan};

/// All that it takes to offer the same load again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub setup: Setup,
    pub workload: SavedWorkload,
    pub trial: TrialPlan,
    /// The one load of `run`.
    pub pace: Option<Pace>,
    /// Of `peak` and `curve`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search: Option<PeakPlan>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub curve: Option<CurvePlan>,
    pub cleanup: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedWorkload {
    pub name: String,
    /// Each operation's intended share of the calls.
    pub ops: BTreeMap<Op, f64>,
    /// The whole workload, as a file that `--mix` reads.
    pub toml: String,
}

impl Plan {
    /// Every option, in the order in which they are set and listed.
    pub fn options() -> &'static [PlanOption] {
        static ALL: LazyLock<Vec<PlanOption>> = LazyLock::new(|| {
            let lists = [pace::options, search::options, trial::options, setup::options];
            lists.iter().flat_map(|list| list()).chain([cleanup()]).collect()
        });
        &ALL
    }

    /// `name` is the flag's, without its dashes.
    pub fn option(name: &str) -> Option<&'static PlanOption> {
        Plan::options().iter().find(|option| option.name == name)
    }

    /// The options that have another value in `other`.
    pub fn differences<'a>(
        &'a self,
        other: &'a Plan,
    ) -> impl Iterator<Item = &'static PlanOption> + 'a {
        Plan::options().iter().filter(|option| option.text(self) != option.text(other))
    }

    /// A plan of the same kind of command, with every option at its default.
    fn with_defaults(&self) -> Plan {
        Plan {
            search: self.search.map(|_| PeakPlan::default()),
            curve: self.curve.map(|_| CurvePlan::default()),
            ..Plan::default()
        }
    }
}

fn cleanup() -> PlanOption {
    flag("cleanup", "", Group::Cleanup)
        .help("Remove wbgen's folder afterwards [default: keep it for the next run]")
        .in_short_help()
        .scope(Scope::Command)
        .stored(
            |plan, text| forms::switch(text).map(|is_on| plan.cleanup = is_on),
            |plan| Some(plan.cleanup.to_string()),
        )
        .refused_if(
            |plan| plan.cleanup && plan.setup.existing.is_some(),
            "--existing makes nothing, so there is nothing for --cleanup to remove",
        )
}
