//! The tree and its merging, on made-up records.

use std::collections::VecDeque;

use rand::{RngExt, SeedableRng};
use wbgen::data::{Counts, Dimension, Interval, Op, OpRecord, Progress, TimingRecorder};
use wbgen::rig::mpi::merge_tree::{Merger, TreeNode};
use wbgen::rig::mpi::message::{Message, Stats};

fn interval(rank: usize, span_ns: (u64, u64), samples_ns: &[u64]) -> Stats {
    let mut recorder = TimingRecorder::default();
    samples_ns.iter().for_each(|&ns| recorder.record(ns, 1));
    let calls = samples_ns.len() as u64;
    let counts = Counts { scheduled: calls, ok: calls, ..Counts::default() };
    let record = OpRecord { counts, latency: recorder.take(), ..OpRecord::default() };
    let mut interval = Interval {
        start_ns: span_ns.0,
        end_ns: span_ns.1,
        scheduled: calls,
        ops: [(Op::Read, record)].into(),
        busy_ns: vec![rank as u64; 1 + rank % 2],
        ..Interval::default()
    };
    interval.add_rank_row(rank, 37);
    Stats::Interval(interval)
}

/// Passes each rank's stats up the tree, as bytes, with the ranks taking turns at random.
fn merged(mut own: Vec<VecDeque<Stats>>) -> Vec<Stats> {
    let families: Vec<TreeNode> =
        (0..own.len()).map(|rank| TreeNode::of(rank, own.len())).collect();
    let mut mergers: Vec<Merger> =
        families.iter().enumerate().map(|(rank, it)| Merger::new(rank, &it.children)).collect();
    let (mut rng, mut out) = (rand_xoshiro::SplitMix64::seed_from_u64(1), Vec::new());
    while own.iter().any(|stats| !stats.is_empty()) {
        let rank = rng.random_range(0..own.len());
        let mut mail = VecDeque::from_iter(own[rank].pop_front().map(|stats| (rank, rank, stats)));
        while let Some((from, to, stats)) = mail.pop_front() {
            mergers[to].push(from, stats);
            while let Some(stats) = mergers[to].pop() {
                let bytes = Message::Stats(stats).encode();
                assert!(Message::decode(&bytes[..bytes.len() - 1]).is_none());
                let Some(Message::Stats(stats)) = Message::decode(&bytes) else { panic!() };
                match families[to].parent {
                    Some(parent) => mail.push_back((to, parent, stats)),
                    None => out.push(stats),
                }
            }
        }
    }
    out
}

#[test]
fn every_rank_is_in_the_tree_once_and_in_order() {
    fn below(rank: usize, ranks: usize) -> Vec<usize> {
        let children = TreeNode::of(rank, ranks).children;
        assert!(children.len() <= 4);
        assert!(children.iter().all(|&child| TreeNode::of(child, ranks).parent == Some(rank)));
        [rank].into_iter().chain(children.into_iter().flat_map(|it| below(it, ranks))).collect()
    }
    (1..=260).for_each(|ranks| assert!(below(0, ranks).into_iter().eq(0..ranks), "{ranks}"));
}

#[test]
fn merged_percentiles_are_those_of_the_pooled_samples() {
    let mut rng = rand_xoshiro::SplitMix64::seed_from_u64(2);
    // The ranks differ in speed and in calls, so that no average of percentiles would do.
    let samples: Vec<Vec<u64>> = (1..=37u64)
        .map(|n| (0..20_000 / n / n).map(|_| rng.random_range(1000..50_000 * n * n)).collect())
        .collect();
    let own = samples.iter().enumerate().map(|(rank, samples)| {
        [interval(rank, (0, 100), samples), interval(rank, (100, 200), &[]), Stats::End].into()
    });
    let out = merged(own.collect());
    let [Stats::Interval(whole), Stats::Interval(empty), Stats::End] = &out[..] else { panic!() };
    assert_eq!((whole.end_ns, empty.end_ns, empty.scheduled), (100, 200, 0));

    let mut pooled = samples.concat();
    pooled.sort_unstable();
    let Stats::Interval(at_once) = interval(0, (0, 100), &pooled) else { panic!() };
    let latency = whole.total().latency;
    assert_eq!(latency.histogram(), at_once.total().latency.histogram());
    for quantile in [0.5, 0.9, 0.99, 0.999, 1.0] {
        let exact_ns = pooled[(quantile * pooled.len() as f64).ceil() as usize - 1] as f64;
        assert!((latency.quantile_ns(quantile) as f64 / exact_ns - 1.0).abs() < 0.004);
    }
    assert_eq!(latency.sum_ns(), pooled.iter().sum::<u64>() as f64);
    assert!(
        whole
            .rows_of(Dimension::Rank)
            .map(|it| it.counts.ok)
            .eq(samples.iter().map(|it| it.len() as u64))
    );
    let workers = (0..37).flat_map(|rank| vec![rank; 1 + rank as usize % 2]);
    assert_eq!(whole.busy_ns, Vec::from_iter(workers));
}

#[test]
fn an_interval_that_some_rank_did_not_finish_is_left_out() {
    for short in [vec![(0, 100)], vec![(0, 100), (100, 150)]] {
        let own = (0..9).map(|rank| {
            let spans = if rank == 6 { short.clone() } else { vec![(0, 100), (100, 200)] };
            spans.into_iter().map(|span| interval(rank, span, &[5])).chain([Stats::End]).collect()
        });
        let out = merged(own.collect());
        assert!(matches!(&out[..], [Stats::Interval(it), Stats::End] if it.scheduled == 9));
    }
}

#[test]
fn progress_adds_up_and_keeps_the_longest_wait() {
    let progress = |arrived_ok, outstanding, oldest_wait_ns| {
        Stats::Progress(Progress {
            elapsed_ns: 7,
            arrived_ok,
            counted_ns: 0,
            outstanding,
            oldest_wait_ns,
        })
    };
    assert_eq!(
        merged((0..9).map(|n| [progress(10, 2, n)].into()).collect()),
        [progress(90, 18, 8)]
    );
}
