//! The workloads that wbgen ships, which are ordinary workload files.

use enum_map::EnumMap;

use super::notation;
use super::{
    Count, DataShape, Dist, FileOrder, Popularities, Popularity, Transfers, Tree, Workload,
};

/// It supplies whatever a description leaves out.
pub(super) const SPEC97: &str = include_str!("spec97.toml");
const FILES: &[(&str, &str)] = &[
    ("spec97", SPEC97),
    ("web-server", include_str!("web-server.toml")),
    ("web-proxy", include_str!("web-proxy.toml")),
    ("database", include_str!("database.toml")),
    ("peer-to-peer", include_str!("peer-to-peer.toml")),
    ("mail", include_str!("mail.toml")),
    ("news", include_str!("news.toml")),
    ("sfs2008", include_str!("sfs2008.toml")),
    ("eda", include_str!("eda.toml")),
    ("ai-training", include_str!("ai-training.toml")),
    ("checkpoint", include_str!("checkpoint.toml")),
    ("randread", include_str!("randread.toml")),
    ("randwrite", include_str!("randwrite.toml")),
    ("seqread", include_str!("seqread.toml")),
    ("seqwrite", include_str!("seqwrite.toml")),
    ("null", include_str!("null.toml")),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    FILES.iter().map(|(name, _)| *name)
}

pub(super) fn text(name: &str) -> Option<&'static str> {
    let name = name.trim().to_ascii_lowercase().replace('_', "-");
    FILES.iter().find(|(known, _)| *known == name).map(|(_, text)| *text)
}

pub(super) fn unknown(name: &str) -> String {
    notation::unknown("preset", name, names())
}

/// Only something for `spec97` to overwrite.
pub(super) fn blank() -> Workload {
    let none = Count { per_directory: Dist::constant(0.0), grows_with_rate: false };
    let flat = Popularity::Zipf { exponent: 0.0 };
    let transfers = Transfers {
        bytes: Dist::constant(1.0),
        patterns: EnumMap::default(),
        run_bytes: None,
        order: FileOrder::Popularity,
    };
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
        getattr_dir_share: 0.0,
        access_dir_share: 0.0,
        truncate_share: 0.0,
        listing_bytes: 0,
        data: DataShape::RANDOM,
        max_latency: None,
        arrival: None,
        parts: Vec::new(),
    }
}

/// The comment at the head of a preset's file, which says where its figures come from.
pub(super) fn sources(name: &str) -> Option<String> {
    let lines = text(name)?.lines().take_while(|line| line.starts_with('#'));
    Some(lines.flat_map(|line| [line, "\n"]).collect())
}
