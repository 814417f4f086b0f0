//! Random features on servers that bend rules: no trial is `ok` unless the books bear it out.
//! `cargo bench --bench referee` runs many more.

use std::collections::BTreeSet;

use strum::VariantArray;
use wbgen::data::{FindingKind, Op, Verdict};
use wbgen::testing::simulation::{Bend, BentTrial, objections};

#[test]
fn every_ok_agrees_with_the_books_and_a_sound_server_is_ok_without_a_warning() {
    let (mut sound, mut doubted, mut caught) = (0, Vec::new(), BTreeSet::new());
    for seed in 0..300 {
        let trial = BentTrial::of(seed);
        assert_eq!(objections(&trial), [""; 0], "seed {seed}: {:?}", trial.bends);
        let is_doubted = !trial.result.findings.is_empty();
        match trial.bends[..] {
            [] => {
                sound += 1;
                doubted.extend(is_doubted.then_some((seed, trial.result.findings)));
            }
            [bend] => caught.extend(is_doubted.then_some(bend)),
            _ => {}
        }
    }
    assert!(sound > 80 && doubted.len() <= 1, "of {sound}: {doubted:?}");
    assert_eq!(Vec::from_iter(caught), Bend::VARIANTS);
}

#[test]
fn the_referee_objects_to_each_bent_trial_that_is_passed_off_as_ok() {
    let mut seen = BTreeSet::new();
    for mut trial in (0..300).map(BentTrial::of).filter(|it| it.bends.len() == 1) {
        (trial.result.verdict, trial.result.findings) = (Verdict::Ok, Vec::new());
        trial.result.incidents.clear();
        seen.extend((!objections(&trial).is_empty()).then_some(trial.bends[0]));
    }
    assert_eq!(Vec::from_iter(seen), Bend::VARIANTS);
}

#[test]
fn the_referee_objects_to_a_wrong_figure() {
    let is_plain = |it: &BentTrial| {
        it.bends.is_empty() && it.workload.ops[Op::Read] > 0.1 && it.workload.ops[Op::Lookup] == 0.0
    };
    let mut trial = (0..).map(BentTrial::of).find(is_plain).unwrap();
    let right = trial.result.clone();
    let falsehoods: [fn(&mut wbgen::data::TrialResult); 6] = [
        |it| it.achieved_rate *= 1.02,
        |it| it.all.latency_us.mean /= 2.0,
        |it| it.ops.get_mut(&Op::Read).unwrap().bytes *= 2,
        |it| it.hot_files = None,
        |it| it.protocol = None,
        |it| it.findings.push(FindingKind::TransfersSplit.against(9.0, 99.0).about("read")),
    ];
    for (number, falsify) in falsehoods.iter().enumerate() {
        trial.result = right.clone();
        falsify(&mut trial.result);
        assert!(!objections(&trial).is_empty(), "falsehood {number}");
    }
}
