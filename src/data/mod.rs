//! The plain data that the layers exchange, and the trait through which a load is run.

pub mod advice;
mod check;
mod command;
mod decoded_text;
mod existing;
mod failover;
pub mod finding;
mod job;
mod map_as_pairs;
mod metadata;
mod op;
mod opcode;
mod plan;
mod rating;
mod read_back;
mod read_data;
mod requirement;
mod rig;
mod saved_result;
mod setup;
pub mod spelling;
mod study;
mod target;
mod transport;
mod trial;
pub mod trial_choice;
mod u64_as_text;
pub mod units;
pub mod values;
mod wall_time;
mod wire_counts;

pub use check::{CheckItem, ClientFacts, Grade, Topic};
pub use command::Command;
pub use decoded_text::DecodedText;
pub use existing::{ExistingFacts, WalkCounts};
pub use failover::{AddressStalls, Failover, OutageRow, Stalls};
#[cfg(feature = "internals")]
pub use finding::Consequence;
pub use finding::{Finding, FindingKind, Relief, Verdict};
pub use job::{JobPlan, OpChange, StepChange, StepPlan, Tenant};
pub use metadata::{MetadataPlan, MetadataStage, PhaseName, PhaseResult, PhaseShare};
pub use op::{CallKind, Op, PerOp};
pub use opcode::{Opcode, PerOpcode};
pub use plan::*;
pub use rating::{
    Burst, Capacity, ConnectionTest, Outcome, Pause, Peak, Rating, RatingPoint, Throttle,
};
pub use read_back::{Loss, ReadBack};
pub use read_data::ReadData;
pub use requirement::{Figure, Judged, Requirement, Standing};
pub use rig::{Failure, Flow, Observer, Progress, Rig, TenantRigs, TrialEnd};
pub use saved_result::{Machine, Saved, Status};
pub use setup::{AuthFlavor, Fill, IoBackend, LayoutType, NfsVersion, SetupFacts, StateidUse};
pub use study::*;
pub use target::{MountOption, Target, TargetArg};
pub use transport::Transport;
pub use trial::*;
pub use wall_time::WallTime;
pub use wire_counts::WireCounts;
