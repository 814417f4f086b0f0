//! The commands that have a result.

use serde::{Deserialize, Serialize};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display, strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Command {
    Run,
    Peak,
    Curve,
    Check,
    Clean,
    Study,
    Compare,
    Measure,
    Failover,
    Verify,
    Metadata,
    Job,
}

impl Command {
    pub fn has_one_trial(self) -> bool {
        matches!(self, Command::Run | Command::Failover)
    }

    /// Whether `--resume` carries on where it stopped. Any other would have to start again.
    pub fn carries_on(self) -> bool {
        use Command::*;
        matches!(self, Peak | Curve | Study | Compare | Measure | Job)
    }
}
