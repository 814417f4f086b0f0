//! The plain data that the layers exchange, and the trait through which a load is run.

mod as_text;
mod comparison;
mod coverage;
mod finding;
mod interval;
mod load;
mod measurement;
mod op;
mod plan;
mod ranks;
mod rating;
mod result;
mod rig;
mod saved;
mod scaling;
mod setup;
mod study;
mod timeline;
mod timing;
pub mod units;

pub use comparison::{ComparePlan, Comparison, Contender, Difference, Pair};
pub use coverage::{Component, Coverage, Merge};
pub use finding::{Finding, Grade, Topic};
pub use interval::{Counts, Interval, OpRecord};
pub use load::{Arrival, Grid, Load, Pace, Rate};
pub use measurement::{MeasurePlan, MeasuredMean, Measurement, Readings, Round};
pub use op::{Op, PerOp};
pub use plan::{Tail, TrialPlan};
pub use ranks::{RankFacts, RankRow, RankTally, rank_name};
pub use rating::{CurvePlan, Outcome, Peak, PeakPlan, Policy, Rating, RatingPoint};
pub use result::{Ending, MeanEstimate, Measured, Summary, TrialResult, Verdict};
pub use rig::{
    ClientLoad, Failure, Flow, Incident, IncidentKind, Observer, Progress, Rig, TrialEnd,
};
pub use saved::{Command, Machine, Plan, Saved, SavedWorkload, Status};
pub use scaling::{Parameter, Scaling, ScalingCurve, ScalingRegion, Validation};
pub use setup::{AuthFlavor, Fill, IoBackend, Setup, SetupFacts, Target, Transport};
pub use study::{
    Design, Effect, Factor, Fit, Levels, Method, Metric, Sample, Screening, Study, StudyPlan,
    factor_variable,
};
pub use timeline::Point;
pub use timing::{Timing, TimingRecorder};
