//! What one rank in a hundred does to the verdict, in virtual time.

use wbgen::control::run_trial;
use wbgen::data::*;

const RANKS: usize = 100;
const CALLS: u64 = 100;

/// Rank 42's calls. All others take 1 ms, without lag.
#[derive(Clone, Copy)]
struct Odd {
    latency_ms: u64,
    lag_ms: u64,
    send_errors: u64,
    failed: u64,
    skew_us: f64,
}

const PLAIN: Odd = Odd { latency_ms: 1, lag_ms: 0, send_errors: 0, failed: 0, skew_us: 0.0 };

fn timing(ms: u64) -> Timing {
    let mut recorder = TimingRecorder::default();
    recorder.record(ms * 1_000_000, CALLS);
    recorder.take()
}

impl Odd {
    fn of(self, rank: usize) -> Odd {
        if rank == 42 { self } else { PLAIN }
    }

    fn part(self, start_ns: u64, end_ns: u64) -> Interval {
        let Odd { send_errors, failed, .. } = self;
        let (ok, unsent) = (CALLS - send_errors - failed, send_errors);
        let counts =
            Counts { scheduled: CALLS, ok, failed, unsent, send_errors, ..Counts::default() };
        let (latency, lag) = (timing(self.latency_ms), timing(self.lag_ms));
        let ops = [(Op::Null, OpRecord { counts, latency, lag, ..OpRecord::default() })].into();
        Interval { start_ns, end_ns, scheduled: CALLS, arrived_ok: ok, ops, ..Interval::default() }
    }
}

impl Rig for Odd {
    fn mix(&self) -> PerOp<f64> {
        PerOp::from_fn(|op| f64::from(op == Op::Null))
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        for index in 0..load.grid.index_at(load.end_ns) {
            let mut whole = Interval::default();
            for rank in 0..RANKS {
                let mut part =
                    self.of(rank).part(load.grid.start_ns(index), load.grid.start_ns(index + 1));
                part.add_rank_row(rank, RANKS);
                whole.merge(&part);
            }
            observer.interval(whole);
        }
        let facts = |rank| {
            let (host, skew_us) = (format!("c{rank}"), self.of(rank).skew_us);
            let facts = RankFacts { host, skew_us, ..RankFacts::default() };
            (RowKey::of_rank(rank), RowFacts { rank: Some(facts), ..RowFacts::default() })
        };
        Ok(TrialEnd { rows: (0..RANKS).map(facts).collect(), ..TrialEnd::default() })
    }
}

fn trial(mut odd: Odd) -> TrialResult {
    let pace = Pace::Open { rate: Rate::clamped(100_000.0), arrival: Arrival::Uniform };
    let plan = TrialPlan { warmup_s: Some(0.2), duration_s: Some(0.5), ..TrialPlan::default() };
    run_trial(&mut odd, pace, &plan, 1, &mut ()).unwrap()
}

fn marked(trial: &TrialResult) -> Vec<(usize, Trouble)> {
    let rows = trial.rows.of(Dimension::Rank).iter().enumerate();
    rows.filter_map(|(rank, row)| Some((rank, row.trouble?))).collect()
}

#[test]
fn even_ranks_get_a_row_each_and_no_remark() {
    let trial = trial(PLAIN);
    assert_eq!((trial.verdict, &trial.warnings[..]), (Verdict::Ok, &[][..]));
    let figures = |row: &Row| (row.counts.ok, row.achieved_rate, row.latency_us.mean);
    assert!(trial.rows.of(Dimension::Rank).iter().map(figures).eq([(500, 1000.0, 1000.0); RANKS]));
    let saved = serde_json::to_string(&trial).unwrap();
    assert_eq!(serde_json::from_str::<TrialResult>(&saved).unwrap(), trial);
}

#[test]
fn one_limited_rank_makes_the_trial_generator_limited() {
    for odd in [Odd { latency_ms: 6, lag_ms: 5, ..PLAIN }, Odd { send_errors: 5, ..PLAIN }] {
        let trial = trial(odd);
        assert!(trial.all.lag_us.mean < 100.0 && trial.all.counts.unsent < 50);
        assert_eq!(trial.verdict, Verdict::GeneratorLimited);
        assert!(trial.reasons[0].starts_with("rank 42 on c42: "), "{:?}", trial.reasons);
        assert_eq!(marked(&trial), [(42, Trouble::GeneratorLimited)]);
    }
}

#[test]
fn a_rank_is_judged_as_an_address_is() {
    for (odd, verdict, trouble) in [
        (Odd { latency_ms: 200, ..PLAIN }, Verdict::Saturated, Trouble::Saturated),
        (Odd { latency_ms: 4, ..PLAIN }, Verdict::Ok, Trouble::Slow),
        (Odd { failed: 50, ..PLAIN }, Verdict::Invalid, Trouble::Failing),
    ] {
        let trial = trial(odd);
        assert_eq!((trial.verdict, marked(&trial)), (verdict, vec![(42, trouble)]));
        let words = format!("rank 42 on c42 is {trouble}: ");
        assert!(trial.reasons[0].starts_with(&words), "{:?}", trial.reasons);
    }
}

#[test]
fn a_rank_that_is_slow_through_its_own_lag_does_not_convict_the_server() {
    let trial = trial(Odd { latency_ms: 3000, lag_ms: 2999, ..PLAIN });
    assert_eq!(marked(&trial), [(42, Trouble::GeneratorLimited)]);
    assert!(trial.findings.iter().all(|finding| finding.verdict() != Verdict::Saturated));
}

#[test]
fn a_wide_skew_is_named() {
    let trial = trial(Odd { skew_us: 6000.0, ..PLAIN });
    assert_eq!((trial.verdict, marked(&trial)), (Verdict::Ok, Vec::new()));
    assert!(trial.warnings[0].starts_with("rank 42 on c42: its window may be 6.00 ms off"));
}
