//! pNFS. `WBGEN_PNFS_SEEDS=0..10000` tells more stories, and `WBGEN_PNFS_SEEDS=17..18` one again.

use wbgen::data::{Dimension, FindingKind, LayoutType, NfsVersion, Op, Verdict};
use wbgen::proto::nfs3::Status;
use wbgen::proto::nfs4::{self, layout};
use wbgen::server::{Held, Striping};
use wbgen::testing::faulty_server::ErrorRule;
use wbgen::testing::simulation::{
    BentTrial, FIRST_DATA_SERVER, FIRST_PNFS_SEED, objections, striping,
};

use crate::stories::tell;
use crate::*;

const BOTH: [LayoutType; 2] = [LayoutType::Files, LayoutType::Flexfiles];

#[test]
fn every_story_keeps_the_accounts_and_leaves_no_layout() {
    let things = ["direct", "indirect", "recalled", "dead data server", "left nothing"];
    tell("WBGEN_PNFS_SEEDS", FIRST_PNFS_SEED, 300, &things);
}

#[test]
fn the_referee_bears_out_each_ok_and_objects_to_a_wrong_share() {
    let (mut sound, mut passed_off) = (0, 0);
    for seed in FIRST_PNFS_SEED..FIRST_PNFS_SEED + 150 {
        let mut trial = BentTrial::of(seed);
        assert_eq!(objections(&trial), [""; 0], "seed {seed}: {:?}", trial.bends);
        let direct_bytes = trial.result.all.counts.direct_bytes;
        if trial.result.verdict == Verdict::Ok && direct_bytes > 100_000 {
            sound += 1;
            trial.result.all.counts.direct_bytes /= 2;
            assert!(!objections(&trial).is_empty(), "seed {seed}");
        } else if has(&trial.result, FindingKind::LayoutsUnused) && trial.bends.is_empty() {
            (trial.result.verdict, trial.result.findings) = (Verdict::Ok, Vec::new());
            passed_off += objections(&trial).len();
        }
    }
    assert!(sound > 10 && passed_off > 0, "{sound}, {passed_off}");
}

fn has(trial: &TrialResult, kind: FindingKind) -> bool {
    trial.findings.iter().any(|it| it.kind == kind)
}

/// Its transfers cross stripes, and all that is read is checked.
fn striped(striping: Striping) -> WireRig {
    let sizes = [("file.size", "40000"), ("read.size", "10000"), ("write.size", "10000")];
    let version = NfsVersion::V4_1;
    let client = Client { version, verifies: true, files: 30, workers: 2, ..Client::default() };
    let mut rig = WireRig::new(workload("read:4,write:3,commit:1,getattr:1", &sizes), client, 1);
    rig.use_layouts(striping);
    rig.books = Some(Default::default());
    rig
}

#[track_caller]
fn run_without_a_failure(rig: &mut WireRig, duration_s: f64) -> TrialResult {
    let trial = run(rig, uniform(500.0), duration_s);
    assert_eq!(trial.all.counts.ok, trial.all.counts.scheduled, "{:?}", trial.errors);
    assert_eq!(trial.verification.as_ref().unwrap().corrupt_reads, 0);
    let census = rig.server.core().census();
    assert!(census.now == Held::default() || !rig.weather.down_ns.is_empty(), "{census:?}");
    assert_eq!(census.layouts, 0);
    assert_eq!(rig.differences().wrong_size, [""; 0]);
    trial
}

#[test]
fn each_shape_of_layout_takes_every_byte_to_the_data_server_whose_row_has_it() {
    use LayoutType::{Files, Flexfiles};
    for (layout_type, mirrors, flags, segment_rounds) in [
        (Files, 1, 0, None),
        (Files, 1, layout::FILES_DENSE, None),
        (Files, 1, layout::FILES_COMMIT_THROUGH_MDS, Some(1)),
        (Flexfiles, 1, 0, Some(1)),
        (Flexfiles, 2, 0, None),
        (Flexfiles, 4, layout::FLEX_NO_LAYOUTCOMMIT, None),
    ] {
        let mut rig = striped(Striping {
            mirrors,
            flags,
            segment_rounds,
            ..striping(layout_type, 4, 1, 4096)
        });
        rig.prepare(uniform(500.0)).unwrap();
        let built = rig.server.core().data_server_bytes();
        assert_eq!(built.iter().sum::<u64>(), 30 * 40_000 * u64::from(mirrors));
        let trial = run_without_a_failure(&mut rig, 2.0);
        assert_eq!(
            (trial.verdict, trial.all.counts.scheduled),
            (Verdict::Ok, 1000),
            "{:?}",
            trial.findings
        );
        assert_eq!(trial.all.counts.direct_bytes, trial.all.bytes);
        let after = rig.server.core().data_server_bytes();
        let served = Vec::from_iter(after.iter().zip(built).map(|(after, built)| after - built));
        let rows = Vec::from_iter(trial.rows.of(Dimension::DataServer).iter().map(|it| it.bytes));
        assert_eq!(rows, served);
        let [read, written] = [Op::Read, Op::Write].map(|op| trial.ops[&op].bytes);
        assert_eq!(served.iter().sum::<u64>(), read + written * u64::from(mirrors));
        let asked =
            |op| rig.books.as_ref().unwrap().exchanges.iter().filter(|it| it.op == op).count();
        assert_eq!(asked(Op::Getdeviceinfo), 2 * if layout_type == Files { 1 } else { 4 });
        assert_eq!(
            asked(Op::Layoutcommit) == 0,
            flags == layout::FLEX_NO_LAYOUTCOMMIT && mirrors > 1
        );
    }
}

#[test]
fn a_recall_is_answered_and_a_revoked_layout_is_got_anew() {
    for layout_type in BOTH {
        let mut rig = striped(striping(layout_type, 3, 1, 4096));
        rig.faults.recall_layout = 0.1;
        let trial = run_without_a_failure(&mut rig, 2.0);
        let (recalls, answered) =
            (rig.server.recalls, rig.books.take().unwrap().answered_callbacks);
        assert!(recalls > 5 && answered == recalls, "{answered} of {recalls}");
        assert!(trial.all.counts.direct_bytes * 100 > trial.all.bytes * 95);

        // What was unstable can no longer be committed, and the next COMMITs say so.
        rig.faults.revoke_layouts_at_ns = vec![700 * MS];
        let trial = run(&mut rig, uniform(500.0), 2.0);
        assert_eq!(trial.all.counts.ok + trial.ops[&Op::Commit].counts.failed, 1000);
        assert!(trial.all.counts.direct_bytes * 100 > trial.all.bytes * 95);
        assert_eq!(trial.verification.unwrap().corrupt_reads, 0);
    }
}

#[test]
fn a_dead_data_server_is_gone_round_and_the_trial_is_not_ok() {
    for layout_type in BOTH {
        let mut rig = striped(striping(layout_type, 2, 1, 4096));
        rig.weather.only_at = Some(FIRST_DATA_SERVER + 1);
        rig.weather.down_ns = 500 * MS..1_000_000 * MS;
        rig.workload.stable_write_share = rig.workload.stable_write_share.map(|_, _| 1.0);
        rig.workload.ops[Op::Getattr] += std::mem::take(&mut rig.workload.ops[Op::Commit]);
        let trial = run(&mut rig, uniform(500.0), 6.0);
        assert_eq!(trial.all.counts.ok, 3000, "{:?}", trial.errors);
        assert_eq!(trial.verification.as_ref().unwrap().corrupt_reads, 0);
        assert!(trial.verdict != Verdict::Ok && has(&trial, FindingKind::LayoutsUnused));
    }
}

#[test]
fn a_data_server_is_reached_at_its_other_address() {
    for layout_type in BOTH {
        let mut rig = striped(striping(layout_type, 2, 2, 4096));
        rig.weather.only_at = Some(FIRST_DATA_SERVER + 1);
        rig.weather.down_ns = 0..1_000_000 * MS;
        let trial = run_without_a_failure(&mut rig, 4.0);
        assert_eq!(trial.all.counts.direct_bytes, trial.all.bytes);
    }
}

#[test]
fn a_slow_data_server_is_named() {
    let mut rig = striped(striping(LayoutType::Files, 4, 1, 16384));
    (rig.weather.only_at, rig.weather.service_ns) = (Some(FIRST_DATA_SERVER + 2), 2 * MS);
    let findings = run_without_a_failure(&mut rig, 3.0).findings;
    let named = Vec::from_iter(findings.iter().filter_map(|it| it.subject.as_deref()));
    assert!(matches!(named[..], [one] if one.contains("127.0.0.103")), "{findings:?}");
}

#[test]
fn a_server_that_grants_no_layout_is_rated_without_an_ok() {
    let mut rig = striped(striping(LayoutType::Flexfiles, 2, 1, 4096));
    let status = Status(nfs4::Status::LAYOUTTRYLATER.0);
    rig.faults.errors.push(ErrorRule::always(&[Op::Layoutget], status));
    let trial = run_without_a_failure(&mut rig, 2.0);
    assert_eq!(trial.all.counts.direct_bytes, 0);
    assert!(trial.verdict != Verdict::Ok && has(&trial, FindingKind::LayoutsUnused));
}

#[test]
fn calls_of_many_pieces_do_not_wait_for_slots_that_wbgen_could_have_opened() {
    let mut rig = striped(striping(LayoutType::Files, 2, 1, 320));
    (rig.client.workers, rig.weather.delay_ns) = (1, 10 * MS);
    rig.workload.ops = rig.workload.ops.map(|op, _| f64::from(op == Op::Read));
    let plan = TrialPlan { duration_s: Some(1.0), warmup_s: Some(3.0), ..TrialPlan::default() };
    let trial = run_trial(&mut rig, uniform(500.0), &plan, 1, &mut ()).unwrap();
    assert_near(trial.all.latency_us.mean, 20_000.0, 1000.0);
}
