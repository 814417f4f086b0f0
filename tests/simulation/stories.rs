//! Seeded stories of faults. `WBGEN_SEEDS=0..100000` tells more, and `WBGEN_SEEDS=17..18` one again.

use std::panic::{AssertUnwindSafe, catch_unwind};

use wbgen::testing::simulation::{Coverage, run_scenario};

use crate::*;

#[test]
fn every_story_keeps_the_accounts_and_the_file_set_true() {
    let seeds = std::env::var("WBGEN_SEEDS").unwrap_or("0..600".into());
    let (first, end) = seeds.split_once("..").expect("WBGEN_SEEDS is FIRST..END");
    let (seeds, mut coverage) =
        (first.parse::<u64>().unwrap()..end.parse().unwrap(), Coverage::new());
    for seed in seeds.clone() {
        if catch_unwind(AssertUnwindSafe(|| run_scenario(seed, &mut coverage))).is_err() {
            panic!(
                "replay it with WBGEN_SEEDS={seed}..{} cargo test --test simulation stories",
                seed + 1
            );
        }
    }
    println!("{coverage:#?}");
    if seeds.count() >= 500 {
        let outcomes =
            ["ok", "timed out", "unsent", "retransmitted", "send errors", "stray replies"];
        let incidents = ["ConnectionLost", "Reconnected", "ServerRestarted", "Error"];
        let file_sets = ["agreed", "agreed after retransmissions", "surveyed"];
        for thing in outcomes.iter().chain(&incidents).chain(&file_sets) {
            assert!(coverage.get(*thing).is_some_and(|&count| count > 0), "no story had {thing}");
        }
    }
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
