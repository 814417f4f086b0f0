//! One trial: the load that it offers, what is recorded while it runs, and its result.

mod arrival;
mod bursts;
mod claim;
mod client_load;
mod corruption;
mod farm;
mod final_commit;
mod hot_files;
mod incidents;
mod interval;
mod load;
mod profile;
mod protocol;
mod rate;
mod rdma;
mod reply_times;
mod result;
mod rows;
mod sessions;
mod summary;
mod throughput;
mod timeline;
mod timing;

pub use arrival::{Arrival, Bursts};
pub use bursts::{BurstReport, BurstRow};
pub use claim::Claim;
pub use client_load::{ClientLoad, LargeSends};
pub use corruption::{Corruption, Damage, Unchecked, Verification};
pub use farm::{ClientRecord, Farm, FarmRecord};
pub use final_commit::FinalCommit;
pub use hot_files::{CallsByFile, HotFiles};
pub use incidents::{Incident, IncidentKind, IncidentLog, Occurrence};
pub use interval::{Counts, Interval, OpRecord, RowRecord};
pub use load::{Grid, Load, Pace};
pub use profile::{Profile, StretchRow};
pub use protocol::{Protocol, Split};
pub use rate::Rate;
pub use rdma::RdmaFacts;
pub use reply_times::{Arrivals, ReplyTimes, TimeSpan};
pub use result::{DepthProbe, Ending, MeanEstimate, Measured, Purpose, TrialResult};
#[cfg(feature = "internals")]
pub use rows::RowName;
pub use rows::{
    Dimension, RankFacts, RankFigures, Row, RowFacts, RowKey, Rows, Trouble, rank_name,
};
pub use sessions::{SessionFacts, SlotWait};
pub use summary::Summary;
pub use throughput::Throughput;
pub use timeline::Point;
pub use timing::{Timing, TimingRecorder};
