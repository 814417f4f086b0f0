//! The part of a story that is pNFS.

use std::collections::BTreeMap;

use rand::RngExt;

use super::WireRig;
use super::hosts::{FIRST_DATA_SERVER, MOST_NODES, host};
use crate::data::{Dimension, Interval, LayoutType, Op, SessionFacts, StateidUse};
use crate::proto::nfs3::Status;
use crate::proto::nfs4::{self, layout};
use crate::server::Striping;
use crate::testing::dice::Dice;
use crate::testing::faulty_server::ErrorRule;

/// The stories and the refereed trials from this seed on use layouts.
pub const FIRST_PNFS_SEED: u64 = 5_000_000_000;

/// Over so many nodes with so many addresses each, without mirrors or flags.
pub fn striping(
    layout_type: LayoutType,
    nodes: usize,
    addresses: usize,
    unit_bytes: u32,
) -> Striping {
    let address = |node, at| (host(FIRST_DATA_SERVER + node + at * MOST_NODES), 2049).into();
    let nodes = (0..nodes).map(|node| (0..addresses).map(|at| address(node, at)).collect());
    Striping {
        layout_type,
        nodes: nodes.collect(),
        unit_bytes,
        mirrors: 1,
        flags: 0,
        segment_rounds: None,
    }
}

impl Dice {
    pub(super) fn layout_type(&mut self) -> LayoutType {
        self.one_of(&[LayoutType::Files, LayoutType::Flexfiles])
    }

    pub(super) fn refusal_of_layouts(&mut self, chance: f64) -> ErrorRule {
        let status = self.one_of(&[nfs4::Status::LAYOUTTRYLATER, nfs4::Status::LAYOUTUNAVAILABLE]);
        ErrorRule { ops: vec![Op::Layoutget], status: Status(status.0), chance }
    }

    /// Makes a story of version 4 into one of pNFS.
    pub(super) fn add_layouts(&mut self, rig: &mut WireRig, end_ns: u64) {
        let (layout_type, stripes) = (self.layout_type(), self.one_of(&[1, 2, 3]));
        let (mirrors, flags) = match layout_type {
            LayoutType::Files => (1, [layout::FILES_DENSE, layout::FILES_COMMIT_THROUGH_MDS]),
            LayoutType::Flexfiles => (
                self.one_of(&[1, 2]),
                [layout::FLEX_NO_LAYOUTCOMMIT, layout::FLEX_NO_IO_THROUGH_MDS],
            ),
        };
        let nodes = stripes * mirrors as usize;
        rig.use_layouts(Striping {
            mirrors,
            flags: flags.into_iter().filter(|_| self.one_in(3)).sum(),
            segment_rounds: self.one_of(&[None, None, Some(1)]),
            ..striping(layout_type, nodes, self.one_of(&[1, 1, 2]), self.one_of(&[256, 4096]))
        });
        rig.client.stateid = StateidUse::Open;
        if self.one_in(2) {
            rig.weather.only_at = Some(FIRST_DATA_SERVER + self.0.random_range(0..nodes));
            let start_ns = self.0.random_range(0..end_ns);
            rig.weather.down_ns = start_ns..start_ns + self.one_of(&[end_ns / 4, 100 * end_ns]);
        }
        rig.faults.recall_layout = self.chance();
        rig.faults.revoke_layouts_at_ns = self.moments_ns(end_ns);
        let chance = self.chance();
        rig.faults.errors.insert(0, self.refusal_of_layouts(chance));
        rig.books = Some(Default::default());
    }
}

/// Holds the bytes of the report against those that the data servers have moved.
pub(super) fn check_layouts(
    rig: &WireRig,
    whole: &Interval,
    facts: SessionFacts,
    coverage: &mut BTreeMap<String, u64>,
) {
    let (books, all) = (rig.books.as_ref().expect("they were kept"), whole.total());
    let counts = all.counts;
    let direct = books.exchanges.iter().filter(|it| it.is_at_data_server());
    let asked: u64 = direct.filter_map(|it| it.extent).map(|it| u64::from(it.bytes)).sum();
    let in_rows: u64 = whole.rows_of(Dimension::DataServer).map(|it| it.bytes).sum();
    assert!(counts.direct_bytes <= all.bytes.min(asked), "{counts:?}, {asked}");
    assert!(in_rows <= asked, "the rows have {in_rows} bytes, of {asked}");
    assert!(facts.recalls <= rig.server.recalls && books.answered_callbacks <= rig.server.recalls);
    let layouts = rig.server.core().census().layouts;
    assert!(layouts == 0 || facts.clients_left_behind > 0, "layouts were left without a word");
    let is_dead =
        rig.weather.only_at >= Some(FIRST_DATA_SERVER) && rig.weather.down_ns.end > whole.end_ns;
    for (name, has_happened) in [
        ("direct", counts.direct_bytes > 0),
        ("indirect", counts.direct_bytes < all.bytes),
        ("recalled", facts.recalls > 0),
        ("dead data server", is_dead && counts.direct_bytes > 0),
    ] {
        *coverage.entry(name.into()).or_default() += u64::from(has_happened);
    }
}
