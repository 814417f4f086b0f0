//! The data behind reasons, warnings and notes, as it is saved and read back.

use serde_json::{Value, json};
use wbgen::control::{Campaign, find_peak};
use wbgen::data::{FindingKind, Outcome, Peak, Policy, TrialPlan, TrialResult, Verdict};

use crate::script::{Fate, Script, fixed, from, search, taking, trial, uniform};

fn saved(fate: Fate) -> Value {
    json!(trial(Script::always(fate), uniform(10_000.0), fixed(1.0, 10.0)))
}

fn read(saved: Value) -> TrialResult {
    serde_json::from_value(saved).unwrap()
}

fn without_findings(mut saved: Value) -> Value {
    saved.as_object_mut().unwrap().remove("findings").unwrap();
    saved
}

#[test]
fn each_reason_and_warning_has_its_kind_and_both_figures() {
    let quick = taking(1.0);
    for (fate, kind, value, limit) in [
        (taking(50.0), "mean-latency", 0.05, 0.04),
        (Fate { late: 0.05, ..quick }, "shortfall", 95_000.0, 100_000.0),
        (Fate { failed: 0.02, ..quick }, "failed-calls", 0.02, 0.01),
        (Fate { lag_ms: 3.0, ..taking(4.0) }, "own-lag", 0.003, 0.002),
        (Fate { busy: 0.875, ..quick }, "worker-busy", 0.875, 0.8),
    ] {
        let saved = saved(fate);
        let [finding] = &saved["findings"].as_array().unwrap()[..] else { panic!("{kind}") };
        let shown = ["kind", "subject", "value", "limit"].map(|key| finding.get(key).cloned());
        assert_eq!(shown, [json!(kind), Value::Null, json!(value), json!(limit)].map(Some));
        let trial = read(saved);
        assert_eq!([trial.reasons, trial.warnings].concat(), [trial.findings[0].to_string()]);
        assert_eq!(Verdict::of(&trial.findings), trial.verdict);
    }
}

#[test]
fn a_missed_share_names_its_operation() {
    let mut script = Script::always(taking(1.0));
    script.reads = 0.25;
    let finding = trial(script, uniform(10_000.0), fixed(0.0, 1.0)).findings.remove(0);
    assert_eq!(finding, FindingKind::MixMissed.against(1.0, 0.75).about("getattr"));
}

#[test]
fn sentences_stand_in_for_findings_that_are_missing_or_unknown() {
    for fate in [Fate { busy: 0.9, ..taking(50.0) }, Fate { lag_ms: 3.0, ..taking(4.0) }] {
        let typed = read(saved(fate));
        let mut later = saved(fate);
        later["findings"][0] = json!({ "kind": "not-yet-invented", "value": 1, "more": [] });
        for untyped in [without_findings(saved(fate)), later].map(read) {
            let meaning = |trial: &TrialResult| {
                let each = trial.findings.iter();
                Vec::from_iter(each.map(|it| (it.to_string(), it.is_reason(), it.verdict())))
            };
            assert_eq!(meaning(&untyped), meaning(&typed));
            assert_eq!(read(json!(untyped)), untyped);
        }
    }
}

#[test]
fn wrong_data_and_a_lost_folder_still_end_a_search_that_was_saved_without_findings() {
    let wrong_data = "1,024 of the READs gave wrong data; keep the files for the server's maker, \
                      and then start afresh with `wbgen clean`";
    let lost_folder = "another run took over wbgen's folder; give each run its own --dir";
    let (plan, limits) = (from(1000.0, Policy::Auto), TrialPlan::default());
    let server = || Script::always(taking(1.0)).with_capacity(5000.0);
    let first = search(server(), plan, limits).1.trials.remove(0);
    for reason in [wrong_data, lost_folder] {
        let mut earlier = without_findings(json!(first));
        (earlier["verdict"], earlier["reasons"]) = (json!("invalid"), json!([reason]));
        let (mut rig, mut reporter) = (server(), ());
        let mut campaign =
            Campaign::new(&mut rig, &limits, 1, &mut reporter).resuming(vec![read(earlier)]);
        let peak = find_peak(&mut campaign, &plan).unwrap();
        assert_eq!((peak.outcome, &json!(peak)["notes"]), (Outcome::Invalid, &json!([reason])));
    }
}

#[test]
fn a_search_passes_on_the_findings_of_the_trial_that_ended_it() {
    let failing = Script::always(Fate { failed: 0.5, ..taking(1.0) });
    let (peak, log) = search(failing, from(1000.0, Policy::Auto), TrialPlan::default());
    assert_eq!(peak.notes, log.trials.last().unwrap().causes());
    let saved = json!(peak);
    assert_eq!(saved["findings"][0]["kind"], "failed-calls");
    assert_eq!(saved["notes"][0], peak.notes[0].to_string());
    assert_eq!(serde_json::from_value::<Peak>(saved).unwrap(), peak);
}
