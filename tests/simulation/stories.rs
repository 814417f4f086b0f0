//! Seeded stories of faults. `WBGEN_SEEDS=0..100000` tells more, and `WBGEN_SEEDS=17..18` one again.

use std::panic::{AssertUnwindSafe, catch_unwind};

use wbgen::testing::simulation::{Coverage, run_scenario};

use crate::*;

/// Tells `count` stories from `first_seed` on, or those that `variable` names. All of `things` must
/// happen in them.
pub fn tell(variable: &str, first_seed: u64, count: u64, things: &[&str]) {
    let seeds = std::env::var(variable).unwrap_or(format!("0..{count}"));
    let (first, end) = seeds.split_once("..").expect("the seeds are FIRST..END");
    let (seeds, mut coverage) =
        (first.parse::<u64>().unwrap()..end.parse().unwrap(), Coverage::new());
    let fails = |seed: &u64| {
        catch_unwind(AssertUnwindSafe(|| run_scenario(first_seed + seed, &mut coverage))).is_err()
    };
    let failed: Vec<u64> = seeds.clone().filter(fails).collect();
    assert_eq!(failed, [0; 0], "{variable}=N..N+1 tells story N again");
    println!("{coverage:#?}");
    for thing in things.iter().filter(|_| seeds.end - seeds.start >= count) {
        assert!(coverage.get(*thing).is_some_and(|&count| count > 0), "no story had {thing}");
    }
}

#[test]
fn every_story_keeps_the_accounts_and_the_file_set_true() {
    let outcomes = ["ok", "timed out", "unsent", "retransmitted", "send errors", "stray replies"];
    let incidents = ["ConnectionLost", "Reconnected", "ServerRestarted", "Error"];
    let file_sets = ["agreed", "agreed after retransmissions", "surveyed"];
    tell("WBGEN_SEEDS", 0, 600, &[&outcomes[..], &incidents, &file_sets].concat());
}

#[test]
fn a_seed_tells_the_same_story_again() {
    let tell = || {
        let mut coverage = Coverage::new();
        (0..20).for_each(|seed| run_scenario(seed, &mut coverage));
        coverage
    };
    assert_eq!(tell(), tell());
}

#[test]
fn the_comparison_of_file_sets_sees_each_kind_of_difference() {
    let mut rig = rig("getattr:1", Client { files: 10, ..Client::default() });
    rig.prepare(uniform(1.0)).unwrap();
    assert!(rig.differences().is_empty());
    rig.catalogue.files.records[0].size_bytes += 1;
    rig.catalogue.files.records[1].generation = 7;
    let differences = rig.differences();
    let counts = [&differences.wrong_size, &differences.missing, &differences.unknown_to_client];
    assert_eq!(counts.map(Vec::len), [1, 1, 1]);
}
