//! The plain data that the layers exchange, and the trait through which a load is run.

mod interval;
mod load;
mod op;
mod result;
mod rig;
mod setup;
mod timing;
pub mod units;

pub use interval::{Counts, Interval, OpRecord};
pub use load::{Arrival, Grid, Load, Pace, Rate};
pub use op::{Op, PerOp};
pub use result::{Histograms, Measured, Summary, TrialResult, Verdict};
pub use rig::{
    ClientLoad, Failure, Flow, Incident, IncidentKind, Observer, Progress, Rig, TrialEnd,
};
pub use setup::{AuthFlavor, Fill, IoBackend, Setup, SetupFacts, Target, Transport};
pub use timing::{Timing, TimingRecorder};
