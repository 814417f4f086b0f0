//! Holds many seeded trials on servers that bend rules against those servers' books, in virtual time.
//!
//! `cargo bench --bench referee -- [TRIALS] [FIRST_SEED]`

use std::collections::BTreeMap;
use std::ops::Range;
use std::process::ExitCode;

use wbgen::data::Verdict;
use wbgen::testing::simulation::{BentTrial, WireRig, objections};

/// The rules and the referee were made with lower seeds in view.
const FIRST_SEED: u64 = 2_000_000;
const MOST_DOUBTED_SHARE: f64 = 0.01;

/// Each seed has an honest restart and a lying one.
fn failovers(seeds: Range<u64>) -> usize {
    let misjudged = [false, true].map(|lies| {
        let is_misjudged = |&seed: &u64| {
            let mut rig = WireRig::with_random_restart(seed, lies);
            let objections = rig.hold_through_outages(400.0, 1).objections(&rig);
            objections.iter().inspect(|it| println!("restart {seed}, lies: {lies}: {it}")).count()
                > 0
        };
        seeds.clone().filter(is_misjudged).count()
    });
    let ([honest, lying], count) = (misjudged, seeds.count());
    println!(
        "misjudged restarts: {honest} of {count} honest, {lying} of {count} lying (target: 0)"
    );
    honest + lying
}

fn main() -> ExitCode {
    let words = std::env::args().skip(1).filter(|word| word != "--bench");
    let numbers = Vec::from_iter(words.map(|word| word.parse::<u64>().expect("a number")));
    let first = numbers.get(1).copied().unwrap_or(FIRST_SEED);
    let (mut bent, mut wrong, mut sound, mut doubted) = (BTreeMap::<Verdict, u64>::new(), 0, 0, 0);
    for seed in first..first + numbers.first().copied().unwrap_or(20_000) {
        let trial = BentTrial::of(seed);
        let objections = objections(&trial);
        if !objections.is_empty() {
            wrong += 1;
            println!("seed {seed} is wrongly ok, with {:?}: {objections:?}", trial.bends);
        }
        if !trial.bends.is_empty() {
            *bent.entry(trial.result.verdict).or_default() += 1;
            continue;
        }
        sound += 1;
        if let Some(finding) = trial.result.findings.first() {
            doubted += 1;
            println!("seed {seed} is sound, and says: {finding}");
        }
    }
    println!("on servers that bend rules: {bent:?}");
    println!("ok against the books: {wrong} (target: 0)");
    let share = f64::from(doubted) / f64::from(sound);
    println!(
        "sound, but not ok or with a warning: {doubted} of {sound}, {:.2}% (target: under 1%)",
        share * 100.0
    );
    let misjudged = failovers(first..first + numbers.first().copied().unwrap_or(20_000) / 20);
    if wrong + misjudged == 0 && share < MOST_DOUBTED_SHARE {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
