//! What a workload may ask for. `docs/workloads.md` states these limits.

pub const MAX_FILE_BYTES: f64 = (1u64 << 40) as f64;
pub const MAX_TRANSFER_BYTES: f64 = (1u64 << 30) as f64;
pub const MIN_LISTING_BYTES: f64 = 1024.0;
pub const MAX_LISTING_BYTES: f64 = 65536.0;
pub const MAX_DEPTH: f64 = 32.0;
/// Of one kind, in one directory.
pub const MAX_COUNT: f64 = 1e9;
pub const MAX_POPULARITY: f64 = 1e12;
/// Of a Zipf or Pareto distribution, and a log-normal's sigma.
pub const MAX_EXPONENT: f64 = 10.0;
pub const MAX_DATA_RATIO: f64 = 100.0;
/// In one weighted list.
pub const MAX_ENTRIES: usize = 10_000;
pub const MAX_ZIPF_VALUES: f64 = (1u64 << 20) as f64;
pub const MAX_TEXT_CHARS: usize = 200;
pub const MAX_PARTS: usize = 16;
