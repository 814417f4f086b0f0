//! Sizes, popularity and patterns, judged by what arrives at the server.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use statrs::distribution::{ChiSquared, ContinuousCDF};
use wbgen::data::Op;
use wbgen::proto::nfs3::{Call, FileType, Stability};
use wbgen::server::Found;

use crate::*;

#[derive(Clone, Debug)]
struct Seen {
    op: Op,
    /// A handle, or for LOOKUP a name.
    object: Vec<u8>,
    /// For a listing, the cookie.
    offset: u64,
    bytes: u64,
    is_stable: bool,
}

struct Record {
    rig: WireRig,
    trial: TrialResult,
    files_before: Vec<Found>,
    calls: Vec<Seen>,
}

fn files(rig: &WireRig) -> Vec<Found> {
    let mut found = rig.server.core().walk();
    found.retain(|found| found.file_type == FileType::Regular);
    found
}

fn record(workload: Workload, client: Client, calls: u32) -> Record {
    let (mut rig, pace) = (WireRig::new(workload, client, 1), uniform(calls.into()));
    rig.weather.delay_ns = 1000;
    rig.prepare(pace).unwrap();
    let (files_before, log) = (files(&rig), Arc::new(Mutex::new(Vec::new())));
    let writer = log.clone();
    rig.server.core().watch(move |_, call| {
        let (object, offset, bytes) = match *call {
            Call::Read { file, offset, bytes } | Call::Write { file, offset, bytes, .. } => {
                (file, offset, bytes)
            }
            Call::Getattr(object) | Call::Readlink(object) | Call::Commit { file: object, .. } => {
                (object, 0, 0)
            }
            Call::Setattr { object, attrs, .. } => {
                (object, attrs.size_bytes.unwrap_or(u64::MAX), 0)
            }
            Call::Readdir { dir, page } => (dir, page.cookie, 0),
            Call::Lookup(entry) => (entry.name, 0, 0),
            _ => (&[][..], 0, 0),
        };
        let is_stable = matches!(call, Call::Write { stability: Stability::FileSync, .. });
        let seen =
            Seen { op: call.op(), object: object.to_vec(), offset, bytes: bytes.into(), is_stable };
        writer.lock().unwrap().push(seen);
    });
    let trial = run(&mut rig, pace, 1.0);
    assert_eq!(trial.all.counts.ok, u64::from(calls), "{:?}", trial.errors);
    let calls = std::mem::take(&mut *log.lock().unwrap());
    Record { rig, trial, files_before, calls }
}

fn on(files: u64) -> Client {
    Client { files, max_transfer_bytes: 1 << 20, ..Client::default() }
}

impl Record {
    fn of(&self, op: Op) -> impl Iterator<Item = &Seen> {
        self.calls.iter().filter(move |seen| seen.op == op)
    }

    /// How many calls each object got, most first.
    fn hits(&self, op: Op) -> Vec<f64> {
        tally(self.of(op).map(|seen| &seen.object[..]))
    }

    fn sizes_before(&self) -> HashMap<&[u8], u64> {
        self.files_before.iter().map(|file| (&file.handle[..], file.size_bytes)).collect()
    }
}

/// How often each key comes, most first.
fn tally<'a>(keys: impl Iterator<Item = &'a [u8]>) -> Vec<f64> {
    let mut counts = HashMap::<_, f64>::new();
    keys.for_each(|key| *counts.entry(key).or_default() += 1.0);
    let mut counts: Vec<f64> = counts.into_values().collect();
    counts.sort_by(|a, b| b.total_cmp(a));
    counts
}

/// Pearson's test at the 0.1% level.
fn fits(counts: &[f64], weights: &[f64]) -> bool {
    let scale = counts.iter().sum::<f64>() / weights.iter().sum::<f64>();
    let statistic =
        counts.iter().zip(weights).map(|(n, w)| (n - w * scale).powi(2) / (w * scale)).sum();
    counts.len() == weights.len()
        && ChiSquared::new(weights.len() as f64 - 1.0).unwrap().sf(statistic) > 0.001
}

fn binned(values: impl Iterator<Item = u64>, upper_kib: &[u64]) -> Vec<f64> {
    let mut counts = vec![0.0; upper_kib.len()];
    values.for_each(|bytes| counts[upper_kib.partition_point(|kib| kib * 1024 < bytes)] += 1.0);
    counts
}

#[test]
fn spec97_has_its_file_sizes_and_moves_its_transfer_sizes_in_full() {
    let record = record(workload("spec97", &[]), on(20_000), 60_000);
    let file_sizes = record.files_before.iter().map(|file| file.size_bytes);
    let file_sizes = binned(file_sizes, &[1, 2, 4, 8, 16, 32, 64, 128, 256, 1024]);
    assert!(fits(&file_sizes, &[33.0, 21.0, 13.0, 10.0, 8.0, 5.0, 4.0, 3.0, 2.0, 1.0]));
    let reads = binned(record.of(Op::Read).map(|seen| seen.bytes), &[8, 23, 39, 71, 135]);
    assert!(fits(&reads, &[85.0, 8.0, 4.0, 2.0, 1.0]));
    assert!(!fits(&reads, &[83.0, 10.0, 4.0, 2.0, 1.0]));
    let writes = binned(record.of(Op::Write).map(|seen| seen.bytes), &[7, 15, 23, 39, 71, 135]);
    assert!(fits(&writes, &[49.0, 36.0, 8.0, 4.0, 2.0, 1.0]));
    assert_eq!(
        record.trial.ops[&Op::Read].bytes,
        record.of(Op::Read).map(|seen| seen.bytes).sum::<u64>()
    );
}

#[test]
fn file_sizes_follow_a_named_family() {
    let record = record(
        workload("getattr:1", &[("file.size", "pareto(shape=1, min=1KiB, max=16KiB)")]),
        on(5000),
        1,
    );
    let sizes = binned(record.files_before.iter().map(|file| file.size_bytes), &[2, 4, 8, 16]);
    assert!(fits(&sizes, &[8.0, 4.0, 2.0, 1.0]), "{sizes:?}");
}

#[test]
fn a_tenth_of_spec97s_files_get_a_thousand_times_the_calls() {
    let record = record(workload("getattr:1", &[]), Client { workers: 2, ..on(1000) }, 100_000);
    let hits = record.hits(Op::Getattr);
    let (hot, cold) = hits.split_at(100);
    assert!(fits(hot, &[1.0; 100]));
    assert!(fits(&[hot.iter().sum(), cold.iter().sum()], &[100_000.0, 900.0]));
}

#[test]
fn files_directories_and_symlinks_each_follow_their_own_zipf_law() {
    let laws = [
        ("popularity.files", "zipf(1.2)"),
        ("popularity.dirs", "zipf(0.8)"),
        ("popularity.symlinks", "zipf(0.5)"),
    ];
    let record = record(workload("getattr:1,readdir:1,readlink:1", &laws), on(21), 90_000);
    for (op, exponent) in [(Op::Getattr, 1.2), (Op::Readdir, 0.8), (Op::Readlink, 0.5)] {
        let law = |exponent: f64| {
            (1..=21).map(|rank| f64::from(rank).powf(-exponent)).collect::<Vec<_>>()
        };
        assert!(fits(&record.hits(op), &law(exponent)), "{op}");
        assert!(!fits(&record.hits(op), &law(exponent + 0.1)), "{op}");
    }
}

#[test]
fn popularity_and_the_sets_size_hold_while_its_files_are_replaced_many_times() {
    let changes = [
        ("file.size", "1KiB"),
        ("io_size", "1KiB"),
        ("write.pattern", "sequential"),
        ("popularity.files", "zipf(1)"),
        ("tree.depth", "1"),
    ];
    let record = record(workload("lookup:4,create:1,remove:1,write:2", &changes), on(500), 160_000);
    let (before, after) = (&record.files_before, files(&record.rig));
    let set_files = |files: &[Found]| {
        files
            .iter()
            .filter(|file| file.path.starts_with("set/f") && file.size_bytes == 1024)
            .count()
    };
    assert_near(set_files(&after) as f64, 500.0, 25.0);
    assert_near(after.len() as f64, before.len() as f64, 25.0);
    let originals: HashSet<_> = before.iter().map(|file| &file.path).collect();
    assert!(
        after.iter().filter(|file| originals.contains(&file.path) && file.size_bytes > 0).count()
            < 5
    );

    // By slot, which is the part of a name that stays, in the second half of the run.
    let hits = tally(record.of(Op::Lookup).skip(40_000).map(|seen| &seen.object[..9]));
    let harmonic = |n: u32| (1..=n).map(|rank| 1.0 / f64::from(rank)).sum::<f64>();
    for top in [1, 10, 100] {
        let share = hits[..top as usize].iter().sum::<f64>() / 40_000.0;
        assert_near(share, harmonic(top) / harmonic(500), 0.015);
    }
}

#[test]
fn a_mix_that_never_fills_its_new_files_does_not_empty_the_set() {
    let record = record(workload("create:1,remove:1,getattr:1", &[]), on(10_000), 90_000);
    let with_data = files(&record.rig).iter().filter(|file| file.size_bytes > 0).count();
    assert!(with_data >= 9700, "{with_data}");
}

#[test]
fn the_share_of_sequential_reads_is_as_asked_and_random_offsets_are_even() {
    let changes = [
        ("file.size", "1GiB"),
        ("io_size", "1KiB"),
        ("read.pattern", "random:70, sequential:30"),
        ("popularity.files", "flat"),
    ];
    let record = record(workload("read:1", &changes), on(2000), 50_000);
    let (mut ends, mut sequential, mut random) = (HashSet::new(), 0.0, Vec::new());
    for seen in record.of(Op::Read) {
        match ends.remove(&(&seen.object, seen.offset)) || seen.offset == 0 {
            true => sequential += 1.0,
            false => random.push(seen.offset + 1),
        }
        ends.insert((&seen.object, seen.offset + seen.bytes));
    }
    assert!(fits(&[random.len() as f64, sequential], &[70.0, 30.0]));
    assert!(fits(
        &binned(random.into_iter(), &[1, 2, 3, 4].map(|quarter| quarter << 18)),
        &[1.0; 4]
    ));
}

#[test]
fn random_transfers_go_to_all_files_that_hold_them_and_to_no_other() {
    // Sizes that lie between the picker's classes.
    for (file_sizes, kib) in [("8KiB:1, 9KiB:1", 9), ("99KiB:1, 100KiB:8, 1MiB:1", 100)] {
        let io_size = format!("{kib}KiB");
        let changes =
            [("file.size", file_sizes), ("io_size", &io_size), ("popularity.files", "flat")];
        let record = record(workload("read:1,write:1", &changes), on(20), 1000);
        let mut large_enough = record.sizes_before();
        large_enough.retain(|_, bytes| *bytes >= kib * 1024);
        for op in [Op::Read, Op::Write] {
            let used: HashSet<_> = record.of(op).map(|seen| &seen.object[..]).collect();
            assert_eq!(used, large_enough.keys().copied().collect(), "{op} on {file_sizes}");
        }
    }
}

#[test]
fn sequential_reads_run_through_whole_files_from_their_start() {
    let changes = [("file.size", "20KiB"), ("io_size", "8KiB"), ("read.pattern", "sequential")];
    let record = record(workload("read:1", &changes), on(1000), 9000);
    let offsets = binned(record.of(Op::Read).map(|seen| seen.offset), &[0, 8, 16]);
    offsets.iter().for_each(|&count| assert_near(count, 3000.0, 8.0));
    assert_near(record.trial.all.bytes as f64, 3000.0 * 20_480.0, 8.0 * 8192.0);
}

#[test]
fn a_transfer_above_the_limit_is_split_into_adjoining_calls_that_each_count() {
    let workload = workload("write:1,getattr:1", &[("file.size", "1MiB"), ("io_size", "10KiB")]);
    let record = record(workload, Client { max_transfer_bytes: 4096, ..on(10) }, 6000);
    let writes: Vec<_> = record.of(Op::Write).collect();
    assert_near(writes.len() as f64, 3000.0, 16.0);
    for [first, second, third] in writes.as_chunks().0 {
        assert_eq!([first.bytes, second.bytes, third.bytes], [4096, 4096, 2048]);
        assert_eq!([second.offset, third.offset], [first.offset + 4096, first.offset + 8192]);
        assert!(first.object == third.object && third.offset + 2048 <= 1 << 20);
    }
}

#[test]
fn mail_appends_at_the_end_truncates_back_and_stays_in_balance() {
    let record = record(workload("mail", &[]), on(100), 100_000);
    let (first_sizes, mut sizes) = (record.sizes_before(), record.sizes_before());
    for seen in &record.calls {
        match seen.op {
            Op::Write => {
                assert_eq!(sizes.insert(&seen.object, seen.offset + seen.bytes), Some(seen.offset))
            }
            Op::Setattr => assert_eq!(
                *sizes.entry(&seen.object).insert_entry(seen.offset).get(),
                first_sizes[&seen.object[..]]
            ),
            _ => {}
        }
    }
    // 24,000 appends, of which about six per file have not been truncated yet.
    let grown_bytes = sizes.values().sum::<u64>() - first_sizes.values().sum::<u64>();
    assert!(grown_bytes < record.trial.ops[&Op::Write].bytes / 15);
    assert!(record.rig.differences().is_empty());
}

#[test]
fn every_preset_that_changes_its_files_keeps_their_number_and_bytes() {
    // At least five REMOVEs for each file, which takes spec97's own set nearly six hours.
    let small = [("file.size", "2KiB"), ("io_size", "256")];
    for (preset, changes) in [
        ("news", &[][..]),
        ("web-proxy", &[]),
        ("spec97", &small),
        ("sfs2008", &small),
        ("peer-to-peer", &small),
    ] {
        let record = record(workload(preset, changes), on(300), 150_000);
        let bytes = |files: &[Found]| files.iter().map(|file| file.size_bytes as f64).sum::<f64>();
        let (before, after) = (&record.files_before, &files(&record.rig));
        assert!(
            (bytes(after) / bytes(before) - 1.0).abs() < 0.15,
            "{preset}: {} of {}",
            bytes(after),
            bytes(before)
        );
        assert_near(after.len() as f64, before.len() as f64, 10.0);
    }
}

#[test]
fn appends_stop_growing_a_file_at_its_cap() {
    let changes = [("file.size", "1KiB"), ("io_size", "64KiB"), ("write.pattern", "append")];
    let record = record(workload("write:1", &changes), on(1), 500);
    assert_eq!(files(&record.rig)[0].size_bytes, 1024 + (16 << 20));
}

#[test]
fn commits_go_to_files_with_unstable_writes() {
    let changes = [("io_size", "512"), ("write.stable", "25%"), ("popularity.files", "flat")];
    let record = record(workload("write:8,commit:1", &changes), on(5000), 18_000);
    let stable = record.of(Op::Write).filter(|seen| seen.is_stable).count() as f64;
    assert!(fits(&[stable, record.of(Op::Write).count() as f64 - stable], &[1.0, 3.0]));
    let mut uncommitted = HashSet::new();
    for (seen, index) in record.calls.iter().zip(0..) {
        match seen.op {
            Op::Write if !seen.is_stable => drop(uncommitted.insert(&seen.object)),
            Op::Commit => assert!(uncommitted.remove(&seen.object) || index < 32),
            _ => {}
        }
    }
}

#[test]
fn listings_page_to_the_end_and_start_again() {
    let record = record(
        workload("readdir:1", &[("tree.depth", "1"), ("readdir.size", "1KiB")]),
        on(300),
        1000,
    );
    let cookies: Vec<u64> = record.of(Op::Readdir).map(|seen| seen.offset).collect();
    let listings: Vec<_> = cookies.chunk_by(|_, &next| next != 0).collect();
    assert!((10..16).contains(&listings[0].len()), "{:?}", listings[0]);
    assert!(listings[..listings.len() - 1].iter().all(|listing| listing == &listings[0]));
}

#[test]
fn lookups_that_miss_on_purpose_are_successes() {
    let record = record(workload("lookup:1", &[("lookup.miss", "20%")]), on(100), 10_000);
    let names: HashSet<_> = record
        .files_before
        .iter()
        .map(|file| file.path.rsplit('/').next().unwrap().as_bytes())
        .collect();
    let hits = record.of(Op::Lookup).filter(|seen| names.contains(&seen.object[..])).count() as f64;
    assert!(fits(&[hits, 10_000.0 - hits], &[80.0, 20.0]));
}

#[test]
fn a_sweep_of_sizes_only_ever_adds_files() {
    let mut rig = rig("getattr:1", Client::default());
    for (files, created) in [(100, 100), (300, 300), (200, 300), (1000, 1000)] {
        rig.client.files = files;
        assert_eq!(run(&mut rig, uniform(100.0), 0.1).files, files);
        assert_eq!((rig.server.calls()[Op::Create], rig.server.calls()[Op::Remove]), (created, 0));
    }
}
