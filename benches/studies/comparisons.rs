//! How often a comparison finds a regression, and how often one that is not there.

use std::ops::Range;

use wbgen::data::{ComparePlan, Study};
use wbgen::stats::median;

use crate::models::saved_runs_differ;
use crate::rivals::*;

/// Nothing was tuned on these, and no test uses them.
const SEEDS: Range<u64> = 1_000_000..1_001_000;

fn percent(count: usize) -> String {
    format!("{:.1}%", 100.0 * count as f64 / SEEDS.count() as f64)
}

/// How often `is_found`, and the median number of rounds.
fn cell(studies: &[Study], is_found: impl Fn(&Study) -> bool) -> String {
    let rounds = |study: &Study| {
        let ranking = &study.comparison.as_ref().unwrap().ranking;
        ranking.iter().filter_map(|it| it.rounds).max().unwrap() as f64
    };
    let found = studies.iter().filter(|study| is_found(study)).count();
    format!("{} ({})", percent(found), median(studies.iter().map(rounds)))
}

pub fn print() {
    let usual = Noise::USUAL;
    let cases = [
        ("17% and drift", usual, STRICT, 2),
        ("the same, lower is better", usual, ComparePlan { higher_is_better: false, ..STRICT }, 2),
        ("the same, four contenders", usual, STRICT, 4),
        (
            "the same, `--rounds 30`",
            usual,
            ComparePlan { rounds: 30, resolution: None, ..STRICT },
            2,
        ),
        ("heavy tails", Noise { has_heavy_tails: true, ..usual }, STRICT, 2),
        ("3% and drift", Noise { scatter: 0.03, ..usual }, STRICT, 2),
        (
            "a swing of two rounds",
            Noise { scatter: 0.01, swing: (0.25, 4.0), ..Noise::NONE },
            STRICT,
            2,
        ),
        ("each also wanders by 5% alone", Noise { own_wander: 0.05, ..usual }, STRICT, 2),
        ("each also wanders by 17% alone", Noise { own_wander: 0.17, ..usual }, STRICT, 2),
    ];
    println!("\n| noise | 15% worse is found (rounds) | alike, but found to differ (rounds) |");
    for (name, noise, rules, contenders) in cases {
        let studies = |last: f64| {
            let speeds = [vec![1.0; contenders - 1], vec![last]].concat();
            Vec::from_iter(SEEDS.map(|seed| noisy_contest(&speeds, noise, rules, seed)))
        };
        let worse = if rules.higher_is_better { 0.85 } else { 1.15 };
        let (regressed, last) = (studies(worse), format!("n={}", contenders - 1));
        let is_found = |it: &Study| it.comparison.as_ref().unwrap().regressions.contains(&last);
        let (found, alarms) =
            (cell(&regressed, is_found), cell(&studies(1.0), has_significant_pair));
        let covered =
            (contenders == 2).then(|| regressed.iter().filter(|it| covers(it, worse)).count());
        let covered = covered.map_or(String::new(), |it| format!("ratio covered: {}", percent(it)));
        println!("| {name} | {found} | {alarms} | {covered}");
    }
    let differing = SEEDS.filter(|&seed| saved_runs_differ(seed)).count();
    println!("\nTwo saved runs of one steady server differ: {}", percent(differing));
}
