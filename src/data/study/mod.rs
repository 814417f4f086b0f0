//! Studies, comparisons and measurements, as they are planned, saved and reported.

mod comparison;
mod coverage;
mod drift;
mod experiment;
mod measurement;
mod scaling;

pub use comparison::{ComparePlan, Comparison, Contender, Difference, Pair};
pub use coverage::{Component, Coverage, Merge};
pub use drift::Drift;
pub use experiment::{
    Design, Effect, Factor, Fit, Levels, Method, Metric, Sample, Screening, Study, StudyPlan,
    factor_variable,
};
pub use measurement::{FirstReading, MeasurePlan, MeasuredMean, Measurement, Readings, Round};
pub use scaling::{ErrorBand, Fall, Parameter, Scaling, ScalingCurve, ScalingRegion, Validation};
