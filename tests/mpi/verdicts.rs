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
                let part =
                    self.of(rank).part(load.grid.start_ns(index), load.grid.start_ns(index + 1));
                whole.merge(&part);
                whole.ranks.push(RankTally::from(&part));
            }
            observer.interval(whole);
        }
        let facts = |rank| {
            let (host, skew_us) = (format!("c{rank}"), self.of(rank).skew_us);
            RankFacts { rank, host, skew_us, ..RankFacts::default() }
        };
        Ok(TrialEnd { ranks: (0..RANKS).map(facts).collect(), ..TrialEnd::default() })
    }
}

fn trial(mut odd: Odd) -> TrialResult {
    let pace = Pace::Open { rate: Rate::clamped(100_000.0), arrival: Arrival::Uniform };
    let plan = TrialPlan { warmup_s: Some(0.2), duration_s: Some(0.5), ..TrialPlan::default() };
    run_trial(&mut odd, pace, &plan, 1, &mut ()).unwrap()
}

fn marked(trial: &TrialResult, is_so: fn(&RankRow) -> bool) -> Vec<usize> {
    trial.ranks.iter().filter(|row| is_so(row)).map(|row| row.facts.rank).collect()
}

#[test]
fn even_ranks_get_a_row_each_and_no_remark() {
    let trial = trial(PLAIN);
    assert_eq!((trial.verdict, &trial.warnings[..]), (Verdict::Ok, &[][..]));
    let figures = |row: &RankRow| (row.counts.ok, row.achieved_rate, row.mean_latency_us);
    assert!(trial.ranks.iter().map(figures).eq([(500, 1000.0, 1000.0); RANKS]));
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
        assert_eq!(marked(&trial, |row| row.generator_limited), [42]);
    }
}

#[test]
fn a_straggler_a_failing_rank_and_a_wide_skew_are_named() {
    for (odd, words, stragglers) in [
        (Odd { latency_ms: 3, ..PLAIN }, "rank 42 on c42 is a straggler", &[42][..]),
        (Odd { failed: 50, ..PLAIN }, "of its calls did not succeed", &[]),
        (Odd { skew_us: 6000.0, ..PLAIN }, "rank 42 on c42: its window may be", &[]),
    ] {
        let trial = trial(odd);
        assert_eq!(trial.verdict, Verdict::Ok);
        assert!(trial.warnings.iter().any(|it| it.contains(words)), "{:?}", trial.warnings);
        assert_eq!(marked(&trial, |row| row.straggler), stragglers);
    }
}
