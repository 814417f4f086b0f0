//! Loading a tree that wbgen did not make.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use wbgen::data::{NfsVersion, Op, Pace, Setup, Verdict};
use wbgen::proto::nfs3::Call;
use wbgen::testing::faulty_server::Faults;

use crate::support::*;
use crate::waiting::wait_until;
use crate::workloads::{VERSIONS, saved};

const READS: &str = "getattr:3,lookup:3,access:1,read:3,readdir:1,readdirplus:1";

/// 300 files in `data`, of which 100 lie in `data/a/b`, and more that are none of its own.
fn planted(faults: Faults) -> Filer {
    let filer = Filer::with(faults);
    let dirs = ["data", "data/a", "data/a/b", "data/.snapshot", "other"];
    for dir in dirs {
        filer.make(dir, None);
        (0..100)
            .for_each(|n| filer.make(&format!("{dir}/{}{n}", "é".repeat(n)), Some(n as u64 * 100)));
    }
    filer
}

#[test]
fn the_tree_is_the_same_afterwards_and_no_call_changes_anything() {
    let bare = Faults { no_listed_handles: true, no_attributes: true, ..Faults::default() };
    for (version, faults) in
        VERSIONS.map(|it| (it, Faults::default())).into_iter().chain([("3", bare)])
    {
        let filer = planted(faults);
        let (before, calls) = (filer.0.core().walk(), filer.0.lock().calls());
        let load = format!("--existing /data/ --mix {READS} --rate 1000 --duration 500ms");
        let result = saved(&filer, &format!("{load} --nfs-version {version}"));
        let (found, trial) = (&result["facts"]["existing"]["found"], &result["trials"][0]);
        assert_eq!([&found["files"], &found["dirs"], &found["left_out"]], [300, 3, 1]);
        assert_eq!([&trial["files"], &trial["counts"]["ok"]], [300, 500]);
        assert_eq!(filer.0.core().walk(), before);
        let after = filer.0.lock().calls();
        assert!(Op::MIXABLE.iter().all(|&op| !op.changes_something() || after[op] == calls[op]));
    }
}

#[test]
fn a_sample_is_even_and_the_same_in_every_run() {
    let (filer, seen) = (planted(Faults::default()), Arc::new(Mutex::new(BTreeSet::new())));
    let kept = seen.clone();
    filer.0.core().watch(move |_, call| {
        if let Call::Read { file, .. } = *call {
            kept.lock().unwrap().insert(file.to_vec());
        }
    });
    for _ in 0..2 {
        saved(&filer, "--existing data --mix ai-training --files 90 --rate 1000 --duration 300ms");
        assert_eq!(seen.lock().unwrap().len(), 90);
    }
    let is_read = |found: &wbgen::server::Found| seen.lock().unwrap().contains(&found.handle[..]);
    let read: Vec<_> = filer.0.core().walk().into_iter().filter(is_read).collect();
    for depth in 1..=3 {
        let count = read.iter().filter(|found| found.path.matches('/').count() == depth).count();
        assert!((18..=42).contains(&count), "{count} at depth {depth}");
    }
}

#[test]
fn files_that_vanish_are_counted_apart_and_then_left_alone() {
    for version in [NfsVersion::V3, NfsVersion::V4_1] {
        let filer = planted(Faults::default());
        let setup = Setup {
            existing: Some("data".into()),
            nfs_version: Some(version),
            files: None,
            ..filer.setup()
        };
        let mut reads = workload("getattr:1,lookup:1,read:1");
        reads.set("popularity.files", "flat").unwrap();
        let mut client = Client::open(&setup, &reads).unwrap();
        (0..20).for_each(|n| filer.remove(&format!("data/a/b/{}{n}", "é".repeat(n))));
        let (trial, ()) = client.during(|stage| stage.await_successes(600));
        let counts = trial.all.counts;
        assert!(
            (10..=40).contains(&counts.vanished) && counts.failed == counts.vanished,
            "{counts:?}"
        );
        assert_ne!(trial.verdict, Verdict::Invalid, "{:?}", trial.reasons);
    }
}

#[test]
fn a_load_that_is_left_with_few_of_its_files_is_invalid() {
    let filer = planted(Faults::default());
    let mut reads = workload("getattr:1");
    reads.set("popularity.files", "flat").unwrap();
    for (threads, files, dir, gone) in [(1, 100, "data/a/b", 70), (2, 20, "other", 100)] {
        let (threads, files) = (Some(threads), Some(files));
        let setup = Setup { existing: Some(dir.into()), threads, files, ..filer.setup() };
        let mut client = Client::open(&setup, &reads).unwrap();
        client.pace = Pace::Closed { depth: 4 };
        (0..gone).for_each(|n| filer.remove(&format!("{dir}/{}{n}", "é".repeat(n))));
        let trial = match gone {
            100 => client.trial().unwrap(),
            _ => client.during(|stage| stage.await_successes(2000)).0,
        };
        let reasons = trial.reasons.concat();
        assert!(reasons.contains("files had gone") && !reasons.contains("--files"), "{reasons}");
        assert_eq!(trial.verdict, Verdict::Invalid);
    }
}

#[test]
fn a_wrong_path_or_a_tree_without_the_mixs_objects_is_named() {
    let filer = planted(Faults::default());
    filer.make("empty", None);
    let open = |path: &str, mix| {
        Client::open(&Setup { existing: Some(path.into()), ..filer.setup() }, &workload(mix))
    };
    assert_refused(open("data/c", READS), "no data/c inside", "from the export's root");
    assert_refused(open("data/0", READS), "no folder", "--existing");
    assert_refused(open("empty", READS), "holds no file", "--existing");
    assert_refused(open("data", "read:1,readlink:1"), "no symlink", "ops.readlink=0");
}

#[test]
fn the_parts_of_a_blend_share_the_tree_and_a_missed_bandwidth_is_told() {
    let filer = planted(Faults::default());
    let load = "--existing data --mix ai-training:1,web-server:1 --duration 500ms --rate 2MB/s";
    let result = saved(&filer, load);
    let (found, trial) = (&result["facts"]["existing"]["found"], &result["trials"][0]);
    assert_eq!([&trial["files"], &trial["file_bytes"]], [&found["files"], &found["bytes"]]);

    // The walk sees these sizes, and the load gets nothing.
    let filer = Filer::sound();
    filer.make("f", Some(10_000));
    let load = "--existing . --mix read:1 --io-size 8KiB --duration 2s --rate 1MB/s --warmup 0";
    let running = filer.spawn(&format!("{load} --json -"));
    wait_until("the load has begun", || filer.0.lock().calls()[Op::Read] > 0);
    filer.resize("f", 1);
    let json = running.end().1;
    assert!(json.contains("not the 1.00 MB/s asked for"), "{json}");
}
