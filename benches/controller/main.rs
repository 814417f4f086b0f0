//! Prints the tables of docs/search.md and docs/measurement.md. Except for `sockets`, all times are
//! virtual, so the figures are the same on every machine.
//!
//! `cargo bench --bench controller -- [peak|composed|cost|run] [SEEDS] [SERVER]`
//! `cargo bench --bench controller -- sockets [cache|pause|wander|quota|jukebox] [WBGEN]`

mod score;
mod sockets;

use std::ops::Range;

use score::{Runs, Searches};
use strum::VariantArray;
use wbgen::control::{Campaign, run_curve};
use wbgen::data::{CurvePlan, PeakPlan, Policy};
use wbgen::testing::model_servers::{Case, Composed, Family, ModelRig, cases};

/// The search's constants were chosen on lower seeds.
const FIRST_SEED: u64 = 7_000_000;
const RECORDINGS: [(&str, &str); 2] = [
    ("recorded from Ganesha", include_str!("recorded/ganesha.txt")),
    ("recorded from knfsd", include_str!("recorded/knfsd.txt")),
];

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let word = |index: usize| words.get(index).map(String::as_str);
    if word(0) == Some("sockets") {
        return sockets::run(word(1), word(2).unwrap_or(env!("CARGO_BIN_EXE_wbgen")));
    }
    let count = |usual| word(1).map_or(usual, |text| text.parse().expect("a number of seeds"));
    let seeds = |usual| FIRST_SEED..FIRST_SEED + count(usual);
    let mut cases = cases();
    cases.extend(RECORDINGS.map(|(name, text)| {
        let lines = text.lines().filter(|line| !line.starts_with('#'));
        let counts = lines.flat_map(str::split_whitespace).map(|it| it.parse().expect("a count"));
        Case::recorded(name, &Vec::from_iter(counts))
    }));
    cases.retain(|case| word(2).is_none_or(|name| case.name.contains(name)));
    let wants = |table| word(0).is_none_or(|name| name == table);
    if wants("peak") {
        peak_coverage(&cases, seeds(100));
    }
    if wants("composed") {
        composed_servers(seeds(1000));
    }
    if wants("cost") {
        costs(&cases, seeds(3));
    }
    if wants("run") {
        run_coverage(&cases, count(1000));
    }
}

fn header(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

fn peak_coverage(cases: &[Case], seeds: Range<u64>) {
    header(&[
        "server",
        "`ok`",
        "covered",
        "error",
        "interval",
        "`ok`, but 25% off",
        "time",
        "longest",
    ]);
    for case in cases {
        let found = Searches::of(case, PeakPlan::default(), None, seeds.clone());
        let shares = [
            found.ok(),
            found.covered(),
            found.median_error(),
            found.median_reach(),
            found.misleading(0.25),
        ];
        let [ok, covered, error, reach, misleading] = shares.map(|share| share * 100.0);
        println!(
            "| {} | {ok:.1}% | {covered:.1}% | {error:.1}% | ±{reach:.0}% | {misleading:.1}% | {:.0} s | {:.0} s |",
            case.name,
            found.median_time_s(),
            found.longest_time_s()
        );
    }
}

fn composed_servers(seeds: Range<u64>) {
    header(&["servers with", "searches", "`ok`", "covered", "error", "`ok`, but 10% off", "time"]);
    let all = score::composed(seeds);
    let row = |name: &str, counts: &dyn Fn(&Composed) -> bool| {
        let found =
            Searches(all.iter().filter(|it| counts(&it.0)).map(|it| it.1.clone()).collect());
        let [ok, covered, error, misleading] =
            [found.ok(), found.covered(), found.median_error(), found.misleading(0.1)]
                .map(|it| it * 100.0);
        let (count, time_s) = (found.0.len(), found.median_time_s());
        println!(
            "| {name} | {count} | {ok:.1}% | {covered:.1}% | {error:.1}% | {misleading:.1}% | {time_s:.0} s |"
        );
    };
    for family in Family::VARIANTS {
        let is_rare = matches!(family, Family::SlowWander | Family::RarePauses);
        row(&family.to_string(), &|it| {
            it.families.contains(family) && it.has_rare_events() == is_rare
        });
    }
    row("all but the last two", &|it| !it.has_rare_events());
}

fn run_coverage(cases: &[Case], seeds: u64) {
    header(&["server", "rate", "covered", "ended as accurate", "seconds"]);
    for (case, rate) in cases.iter().flat_map(score::loads) {
        let Runs { covered, accurate, load_s } = Runs::of(case, rate, seeds);
        let [covered, accurate] = [covered, accurate].map(|share| share * 100.0);
        println!("| {} | {rate:.0} | {covered:.1}% | {accurate:.1}% | {load_s:.1} |", case.name);
    }
}

fn costs(cases: &[Case], seeds: Range<u64>) {
    header(&["server", "`binsearch`", "its error", "`auto` against it", "longest `curve`"]);
    for case in cases {
        let auto = Searches::of(case, PeakPlan::default(), None, seeds.clone());
        let plan = PeakPlan { policy: Policy::Binsearch, ..PeakPlan::default() };
        let binsearch = Searches::of(case, plan, Some(plan.hold_s), seeds.clone());
        println!(
            "| {} | {:.0} s | {:.1}% | {:.2} | {:.0} s |",
            case.name,
            binsearch.median_time_s(),
            binsearch.median_error() * 100.0,
            auto.median_time_s() / binsearch.median_time_s(),
            seeds.clone().map(|seed| curve_s(case, seed)).fold(0.0, f64::max)
        );
    }
}

fn curve_s(case: &Case, seed: u64) -> f64 {
    let (mut rig, search) =
        (ModelRig::new(case.server), PeakPlan { arrival: case.arrival, ..PeakPlan::default() });
    let curve = CurvePlan { points: 10, to: None };
    run_curve(&mut Campaign::new(&mut rig, &case.plan(), seed, &mut ()), &curve, &search)
        .expect("a model never fails");
    rig.clock_s
}
