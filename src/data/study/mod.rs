//! Studies, comparisons and measurements, as they are planned, saved and reported.

mod comparison;
mod coverage;
mod drift;
mod experiment;
mod factor;
mod measurement;
mod scaling;
mod screening;

pub use comparison::{ComparePlan, Comparison, Contender, Difference, Pair, Ratio};
pub use coverage::{Component, Coverage, Ground, Merge, MetricCoverage};
pub use drift::Drift;
pub use experiment::{Design, Fit, Method, Metric, Sample, Study, StudyOptions, StudyPlan};
pub use factor::{Factor, Levels, factor_variable};
pub use measurement::{FirstReading, MeasurePlan, MeasuredMean, Measurement, Readings, Round};
pub use scaling::{ErrorBand, Fall, Parameter, Scaling, ScalingCurve, ScalingRegion, Validation};
pub use screening::{Effect, ScreenPlan, Screening};
