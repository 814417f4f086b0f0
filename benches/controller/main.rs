//! Prints the tables of docs/rating.md and docs/controller.md. All times are virtual, so the
//! figures are the same on every machine.
//!
//! `cargo bench --bench controller -- [peak|run|cost|seeded] [SEEDS] [SERVER]`

mod score;

use score::{Runs, Searches};
use wbgen::data::Policy;
use wbgen::stats::median;
use wbgen::testing::model_servers::{Case, cases};

const POLICIES: [Policy; 5] =
    [Policy::Auto, Policy::Binsearch, Policy::Linear, Policy::Model, Policy::Strawman];

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let word = |index: usize| words.get(index).map(String::as_str);
    let seeds = |usual| word(1).map_or(usual, |text| text.parse().expect("a number of seeds"));
    let mut cases = cases();
    cases.retain(|case| word(2).is_none_or(|name| name == case.name));
    let wants = |table| word(0).is_none_or(|name| name == table);
    if wants("peak") {
        peak_coverage(&cases, seeds(1000));
    }
    if wants("run") {
        run_coverage(&cases, seeds(1000));
    }
    if wants("cost") {
        costs(&cases, seeds(50), false);
    }
    if wants("seeded") {
        costs(&cases, seeds(50), true);
    }
}

fn header(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

fn peak_coverage(cases: &[Case], seeds: u64) {
    header(&["server", "true peak", "covered", "as narrow as asked", "error", "load-seconds"]);
    for case in cases {
        let Searches { covered, narrow, error, load_s, .. } =
            Searches::of(case, Policy::Auto, false, seeds);
        let [covered, narrow, error] = [covered, narrow, error].map(|share| share * 100.0);
        let (name, peak) = (case.name, case.true_peak());
        println!(
            "| {name} | {peak:.0} | {covered:.1}% | {narrow:.1}% | {error:.2}% | {load_s:.0} |"
        );
    }
}

fn run_coverage(cases: &[Case], seeds: u64) {
    header(&["server", "rate", "covered", "ended as accurate", "seconds"]);
    for (case, rate) in cases.iter().flat_map(score::loads) {
        let Runs { covered, accurate, load_s } = Runs::of(case, rate, seeds);
        let [covered, accurate] = [covered, accurate].map(|share| share * 100.0);
        println!("| {} | {rate:.0} | {covered:.1}% | {accurate:.1}% | {load_s:.1} |", case.name);
    }
}

fn costs(cases: &[Case], seeds: u64, is_seeded: bool) {
    let names = POLICIES.map(|policy| format!("`{policy}`"));
    header(&[&["server"], &names.each_ref().map(String::as_str)[..]].concat());
    let mut rows = Vec::new();
    for case in cases {
        let row = POLICIES.map(|policy| Searches::of(case, policy, is_seeded, seeds));
        let cells = row.each_ref().map(|cell| cost_cell(cell.load_s, cell.error));
        println!("| {} | {} |", case.name, cells.join(" | "));
        rows.push(row);
    }
    let summary = |name: &str, cell: &dyn Fn(usize) -> String| {
        println!("| **{name}** | {} |", Vec::from_iter((0..POLICIES.len()).map(cell)).join(" | "));
    };
    let middle = |figure: &dyn Fn(&[Searches; 5]) -> f64| median(rows.iter().map(figure));
    summary("median", &|i| cost_cell(middle(&|row| row[i].load_s), middle(&|row| row[i].error)));
    summary("median cost against `auto`", &|i| {
        format!("{:.1}×", middle(&|row| row[i].load_s / row[0].load_s))
    });
    summary("the same with draining", &|i| {
        format!("{:.1}×", middle(&|row| row[i].with_drain_s / row[0].with_drain_s))
    });
}

fn cost_cell(load_s: f64, error: f64) -> String {
    format!("{load_s:.0} s, {:.2}%", error * 100.0)
}
