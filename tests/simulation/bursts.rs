//! Calls that come in bursts, and the time that a server takes to recover.

use wbgen::data::Verdict;

use crate::*;

fn bursts(per_s: f64, pattern: &str) -> Pace {
    Pace::Open { rate: Rate::clamped(per_s), arrival: pattern.parse().unwrap() }
}

#[test]
fn a_server_at_half_the_bursts_rate_takes_as_long_again_to_recover() {
    let mut rig = rig("getattr:1", Client { workers: 3, ..Client::default() });
    (rig.weather.service_ns, rig.weather.delay_ns) = (MS / 2, 1000);
    // 1,000 calls come in 250 ms, and take 500.
    let trial = run(&mut rig, bursts(1000.0, "on:250ms,off:750ms"), 2.5);
    let report = trial.bursts.as_ref().unwrap();
    assert_eq!((trial.duration_s, trial.all.counts.ok, trial.achieved_rate), (3.0, 3000, 1000.0));
    assert_eq!((report.count, report.unrecovered, report.offered_rate), (3, 0, 4000.0));
    for (row, start_s) in report.each.iter().zip([0.0, 1.0, 2.0]) {
        assert_eq!((row.start_s, row.calls), (start_s, 1000));
        assert_near(row.recovery_s, 0.25, 0.001);
        assert_near(row.mean_us, 125_000.0, 1000.0);
    }
    assert_eq!(trial.verdict, Verdict::Saturated);
    assert!(trial.warnings.iter().any(|it| it.contains("whole periods")), "{:?}", trial.warnings);
}

#[test]
fn a_quick_server_is_ok_and_one_that_never_catches_up_is_named() {
    let mut rig = rig("getattr:1", Client::default());
    let trial = run(&mut rig, bursts(1000.0, "on:250ms,off:750ms"), 2.0);
    assert_eq!((trial.verdict, trial.warnings), (Verdict::Ok, vec![]));
    assert!(trial.bursts.unwrap().max_recovery_s < 0.0001);

    rig.weather.service_ns = 3 * MS / 2;
    let trial = run(&mut rig, bursts(1000.0, "on:250ms,off:750ms"), 2.0);
    assert_eq!(trial.bursts.unwrap().unrecovered, 2);
    assert!(trial.warnings.iter().any(|it| it.contains("had not recovered")));
}

#[test]
fn calls_that_a_slow_generator_drops_are_all_counted() {
    let mut rig = rig("getattr:1", Client { call_cost_ns: MS, ..Client::default() });
    let trial = run(&mut rig, bursts(1e6, "on:130ms,off:370ms"), 1.0);
    assert_eq!((trial.all.counts.scheduled, trial.verdict), (1_000_000, Verdict::GeneratorLimited));
}
