//! Rows of every dimension, from made-up intervals to the verdict and to every format.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Value, json};
use wbgen::cli::result_json;
use wbgen::control::{Reporter, run_trial};
use wbgen::data::*;
use wbgen::report::{self, Colour, Metrics, Named};

use crate::script::{fixed, uniform};

const ROWS: usize = 10;

/// Ten rows, with 100 calls each in every interval. Those of the usual rows take 1 ms.
#[derive(Clone, Copy)]
struct OddRows {
    dimension: Dimension,
    /// How many of the last rows are odd.
    count: usize,
    /// How many of an odd row's calls take how many milliseconds.
    calls_by_ms: &'static [(u64, u64)],
    failed: u64,
    /// Added to the calls of all rows.
    lag_ms: u64,
}

fn one_row(dimension: Dimension, calls_by_ms: &'static [(u64, u64)]) -> OddRows {
    OddRows { dimension, count: 1, calls_by_ms, failed: 0, lag_ms: 0 }
}

fn timing(calls_by_ms: impl IntoIterator<Item = (u64, u64)>) -> Timing {
    let mut recorder = TimingRecorder::default();
    calls_by_ms.into_iter().for_each(|(calls, ms)| recorder.record(ms * 1_000_000, calls));
    recorder.take()
}

impl OddRows {
    fn key(self, row: usize) -> RowKey {
        match self.dimension {
            Dimension::Address => RowKey::of_address(([127, 0, 0, 1 + row as u8], 2049).into()),
            Dimension::Rank => RowKey::of_rank(row),
            dimension => RowKey::listed(dimension, row, &format!("row-{row}")),
        }
    }

    fn facts(self) -> RowFacts {
        let is_any = |dimensions: &[Dimension]| dimensions.contains(&self.dimension);
        let rank = RankFacts { host: "client".into(), ..RankFacts::default() };
        RowFacts {
            connections: is_any(&[Dimension::Address, Dimension::Rank]).then_some(2),
            files: (!is_any(&[Dimension::Address])).then_some(50),
            share: Some(0.1),
            rank: is_any(&[Dimension::Rank]).then_some(rank),
        }
    }

    fn interval(self, start_ns: u64, end_ns: u64) -> Interval {
        let mut interval = Interval { start_ns, end_ns, ..Interval::default() };
        for row in 0..ROWS {
            let is_odd = row + self.count >= ROWS;
            let (times, failed) =
                if is_odd { (self.calls_by_ms, self.failed) } else { (&[(100, 1)][..], 0) };
            let counts = Counts { scheduled: 100, ok: 100 - failed, failed, ..Counts::default() };
            let latency = timing(times.iter().map(|&(calls, ms)| (calls, ms + self.lag_ms)));
            let lag = timing([(100, self.lag_ms)]);
            let record = RowRecord {
                counts,
                arrived_ok: counts.ok,
                latency: latency.clone(),
                lag_sum_ns: lag.sum_ns(),
                ..RowRecord::default()
            };
            interval.rows.insert(self.key(row), record);
            interval.scheduled += 100;
            interval.arrived_ok += counts.ok;
            let calls = OpRecord { counts, latency, lag, ..OpRecord::default() };
            interval.ops.entry(Op::Null).or_default().merge(&calls);
        }
        interval
    }

    fn trial_of(mut self, duration_s: f64, reporter: &mut dyn Reporter) -> TrialResult {
        run_trial(&mut self, uniform(10_000.0), &fixed(0.0, duration_s), 1, reporter).unwrap()
    }

    fn trial(self) -> TrialResult {
        self.trial_of(1.0, &mut ())
    }
}

impl Rig for OddRows {
    fn mix(&self) -> PerOp<f64> {
        PerOp::from_fn(|op| f64::from(op == Op::Null))
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        for index in 0..load.grid.index_at(load.end_ns) {
            observer
                .interval(self.interval(load.grid.start_ns(index), load.grid.start_ns(index + 1)));
        }
        let rows = (0..ROWS).map(|row| (self.key(row), self.facts())).collect();
        Ok(TrialEnd { rows, ..TrialEnd::default() })
    }
}

fn troubles(trial: &TrialResult) -> Vec<Trouble> {
    trial.rows.0.iter().filter_map(|row| row.trouble).collect()
}

fn saved(trial: TrialResult) -> Saved {
    let mut saved = result_json::parse(include_bytes!("../cli/samples/schema-1-run.json")).unwrap();
    saved.trials = vec![trial];
    saved
}

fn csv_lines(saved: &Saved) -> Vec<HashMap<String, String>> {
    let csv = report::csv(&[Named { name: String::new(), saved }]);
    csv::Reader::from_reader(&csv[..]).deserialize().map(Result::unwrap).collect()
}

#[test]
fn one_row_at_200_ms_saturates_a_trial_whatever_its_dimension() {
    for &dimension in Dimension::ALL {
        let trial = one_row(dimension, &[(100, 200)]).trial();
        assert!(trial.all.latency_us.mean < 40e3);
        assert_eq!(
            (trial.verdict, troubles(&trial)),
            (Verdict::Saturated, vec![Trouble::Saturated])
        );
        let kind = FindingKind::RowSaturated {
            dimension,
            quantile: None,
            usual_s: 0.001,
            failing_share: None,
        };
        assert_eq!(trial.findings, [kind.against(0.2, 0.04).about(trial.rows.0[9].subject())]);
    }
}

#[test]
fn a_failing_row_is_named_whatever_its_dimension() {
    for &dimension in Dimension::ALL {
        let trial = OddRows { failed: 5, ..one_row(dimension, &[(100, 1)]) }.trial();
        assert_eq!((trial.verdict, troubles(&trial)), (Verdict::Invalid, vec![Trouble::Failing]));
        assert!(trial.reasons[0].contains("is failing: 5.0% of its calls"), "{:?}", trial.reasons);
    }
}

#[test]
fn within_the_limits_only_the_parts_of_a_blend_may_differ() {
    for &dimension in Dimension::ALL {
        let trial = one_row(dimension, &[(100, 20)]).trial();
        let expected = Vec::from_iter((dimension != Dimension::Part).then_some(Trouble::Slow));
        assert_eq!((trial.verdict, trial.reasons.len()), (Verdict::Ok, expected.len()));
        assert_eq!(troubles(&trial), expected);
    }
}

#[test]
fn one_long_call_convicts_nobody_but_the_same_wait_spread_over_many_does() {
    let of_100_calls = |calls| troubles(&one_row(Dimension::Export, calls).trial_of(0.1, &mut ()));
    assert_eq!(of_100_calls(&[(99, 1), (1, 5000)]), []);
    assert_eq!(of_100_calls(&[(50, 1), (50, 100)]), [Trouble::Saturated]);
    assert_eq!(of_100_calls(&[(50, 1), (50, 20)]), [Trouble::Slow]);
}

#[test]
fn four_rows_are_named_and_the_rest_are_counted() {
    let trial = OddRows { count: 5, ..one_row(Dimension::Export, &[(100, 20)]) }.trial();
    assert_eq!((troubles(&trial).len(), trial.reasons.len()), (5, 5));
    assert_eq!(trial.reasons[4], "the table of exports marks 1 more");
}

#[test]
fn the_clients_lag_does_not_hide_a_saturated_row() {
    let trial = OddRows { lag_ms: 15, ..one_row(Dimension::Address, &[(100, 100)]) }.trial();
    let verdicts = Vec::from_iter(trial.causes().iter().map(Finding::verdict));
    assert_eq!(verdicts, [Verdict::GeneratorLimited, Verdict::Saturated]);
}

#[test]
fn a_studys_sample_is_marked_saturated_only_if_it_was() {
    let study = include_bytes!("../studies/samples/schema-1-surface.json");
    let is_marked = |calls_by_ms| {
        let mut saved = result_json::parse(study).unwrap();
        let sample = &mut saved.study.as_mut().unwrap().samples[0];
        sample.metrics.remove("peak");
        sample.notes = one_row(Dimension::Address, calls_by_ms).trial().causes();
        assert_eq!(sample.notes.len(), 1);
        report::text(&report::outline(&saved), Colour::Never).contains("saturated")
    };
    assert_eq!([is_marked(&[(100, 200)]), is_marked(&[(100, 20)])], [true, false]);
}

#[test]
fn every_format_has_the_rows_of_every_dimension() {
    for &dimension in Dimension::ALL {
        let (rig, mut metrics) = (one_row(dimension, &[(100, 200)]), Metrics::default());
        let (saved, name) = (saved(rig.trial_of(1.0, &mut metrics)), rig.key(9).name.to_string());
        let text = report::text(&report::outline(&saved), Colour::Never);
        let line = text.lines().find(|line| line.starts_with(&format!("{name} "))).expect(&text);
        assert!(line.contains("200 ms") && line.ends_with("saturated"), "{text}");
        assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
        assert!(
            report::page(&[Named { name: String::new(), saved: &saved }])
                .contains(">saturated</td>")
        );

        let lines = csv_lines(&saved);
        let cells = lines.iter().find(|cells| cells[&dimension.to_string()] == name).unwrap();
        let figures = ["op", "ok", "latency_mean_us"].map(|column| &*cells[column]);
        assert_eq!((lines.len(), figures), (2 + ROWS, ["", "1000", "200000.000"]));

        let (exposition, label) = (metrics.exposition(), format!("{dimension}=\"{name}\""));
        for series in [
            format!("wbgen_{dimension}_calls_total{{{label},outcome=\"ok\"}} 1000\n"),
            format!("wbgen_{dimension}_latency_seconds_sum{{{label}}} 200\n"),
        ] {
            assert!(exposition.contains(&series), "no {series} in {exposition}");
        }
    }
}

#[test]
fn rows_are_saved_under_their_released_keys() {
    let common = "counts bytes achieved_rate latency_us trouble";
    let rank = "rank host cpus connections files seed skew_us client load_latency mean_latency_us \
                max_latency_us mean_lag_us busy_share behind_share generator_limited straggler";
    for (dimension, list, own) in [
        (Dimension::Address, "addresses", "address connections"),
        (Dimension::Export, "exports", "target files"),
        (Dimension::Part, "parts", "name share files histogram"),
        (Dimension::Rank, "ranks", rank),
    ] {
        let trial = one_row(dimension, &[(100, 200)]).trial();
        let saved = json!(trial);
        let keys = saved[list][9].as_object().unwrap().keys().map(String::as_str);
        let released = common.split(' ').chain(own.split(' '));
        assert_eq!(BTreeSet::from_iter(keys), BTreeSet::from_iter(released));
        assert!(saved["addresses"].is_array());
        assert_eq!(serde_json::from_value::<TrialResult>(saved).unwrap(), trial);
    }
}

#[test]
fn a_rank_of_an_earlier_release_gets_no_made_up_percentiles() {
    let mut earlier = json!(one_row(Dimension::Rank, &[(100, 20)]).trial());
    for row in earlier["ranks"].as_array_mut().unwrap() {
        let is_new = |key: &String| ["bytes", "latency_us", "trouble"].contains(&&**key);
        row.as_object_mut().unwrap().retain(|key, _| !is_new(key));
    }
    let trial: TrialResult = serde_json::from_value(earlier.clone()).unwrap();
    assert_eq!(troubles(&trial), [Trouble::Slow]);
    let mut again = json!(trial)["ranks"][9].take();
    assert_eq!(again.as_object_mut().unwrap().remove("trouble"), Some(Value::from("slow")));
    assert_eq!(again, earlier["ranks"][9]);
    let cells = csv_lines(&saved(trial)).pop().unwrap();
    let columns = ["rank", "latency_mean_us", "latency_max_us", "latency_p99_us", "bytes"];
    assert_eq!(columns.map(|column| &*cells[column]), ["9", "20000.000", "20000.000", "", ""]);
}
