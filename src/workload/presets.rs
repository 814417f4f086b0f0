//! The workloads that wbgen ships, which are ordinary workload files.

use enum_map::EnumMap;

use super::notation;
use super::{Count, DataShape, Dist, Popularities, Popularity, Transfers, Tree, Workload};
use crate::data::Failure;

const FILES: &[(&str, &str)] = &[
    ("spec97", include_str!("presets/spec97.toml")),
    ("web-server", include_str!("presets/web-server.toml")),
    ("web-proxy", include_str!("presets/web-proxy.toml")),
    ("database", include_str!("presets/database.toml")),
    ("peer-to-peer", include_str!("presets/peer-to-peer.toml")),
    ("mail", include_str!("presets/mail.toml")),
    ("news", include_str!("presets/news.toml")),
    ("sfs2008", include_str!("presets/sfs2008.toml")),
    ("null", include_str!("presets/null.toml")),
];

impl Workload {
    /// The name of a workload whose source gives it none.
    pub const UNNAMED: &str = "custom";

    pub fn preset(name: &str) -> Option<Workload> {
        let name = name.trim().to_ascii_lowercase().replace('_', "-");
        let (_, text) = FILES.iter().find(|(known, _)| *known == name)?;
        Some(Workload::from_toml(text).expect("a test reads every preset"))
    }

    pub fn presets() -> impl Iterator<Item = Workload> {
        FILES.iter().filter_map(|(name, _)| Workload::preset(name))
    }

    /// Reads a preset's name, or weights such as `getattr:60,read:40` with all else from `spec97`.
    pub fn from_name_or_weights(text: &str) -> Result<Workload, Failure> {
        if let Some(preset) = Workload::preset(text) {
            return Ok(preset);
        }
        let remedy =
            "Give a preset (`wbgen mix list`), a file, or weights like getattr:60,read:40.";
        if !text.contains([':', '=', ',']) && super::params::parse_op(text).is_err() {
            return Err(Failure::new(unknown(text), remedy));
        }
        let mut workload = default();
        workload.ops = notation::parse_shares(text, super::params::parse_op)
            .map_err(|cause| Failure::new(cause, remedy))?;
        workload.set_all([("name", text.trim()), ("about", "")])?;
        Ok(workload)
    }
}

pub(super) fn unknown(name: &str) -> String {
    notation::unknown("preset", name, FILES.iter().map(|(known, _)| *known))
}

/// `spec97`, which supplies whatever a description leaves out.
pub(super) fn default() -> Workload {
    super::format::read(blank(), FILES[0].1).expect("a test reads every preset")
}

/// Where a workload file starts from.
pub(super) fn custom() -> Workload {
    Workload { name: Workload::UNNAMED.into(), about: String::new(), ..default() }
}

/// Only something for `spec97` to overwrite.
fn blank() -> Workload {
    let none = Count { per_directory: Dist::constant(0.0), grows_with_rate: false };
    let flat = Popularity::Zipf { exponent: 0.0 };
    let transfers =
        Transfers { bytes: Dist::constant(1.0), patterns: EnumMap::default(), run_bytes: None };
    Workload {
        name: String::new(),
        about: String::new(),
        ops: EnumMap::default(),
        tree: Tree { depth: 1, files: none.clone(), dirs: none.clone(), symlinks: none },
        popularity: Popularities { files: flat.clone(), dirs: flat.clone(), symlinks: flat },
        file_bytes: Dist::constant(0.0),
        read: transfers.clone(),
        write: transfers,
        stable_write_share: EnumMap::default(),
        lookup_miss_share: 0.0,
        truncate_share: 0.0,
        listing_bytes: 0,
        data: DataShape { compression_ratio: 1.0, dedup_ratio: 1.0 },
        max_latency: None,
    }
}
