//! The plain data that the layers exchange, and the trait through which a load is run.

mod as_text;
mod finding;
mod interval;
mod load;
mod op;
mod plan;
mod rating;
mod result;
mod rig;
mod saved;
mod setup;
mod timeline;
mod timing;
pub mod units;

pub use finding::{Finding, Grade, Topic};
pub use interval::{Counts, Interval, OpRecord};
pub use load::{Arrival, Grid, Load, Pace, Rate};
pub use op::{Op, PerOp};
pub use plan::{Tail, TrialPlan};
pub use rating::{CurvePlan, Outcome, Peak, PeakPlan, Policy, Rating, RatingPoint};
pub use result::{Ending, MeanEstimate, Measured, Summary, TrialResult, Verdict};
pub use rig::{
    ClientLoad, Failure, Flow, Incident, IncidentKind, Observer, Progress, Rig, TrialEnd,
};
pub use saved::{Command, Machine, Plan, Saved, SavedWorkload, Status};
pub use setup::{AuthFlavor, Fill, IoBackend, Setup, SetupFacts, Target, Transport};
pub use timeline::Point;
pub use timing::{Timing, TimingRecorder};
