//! Every check, passing and failing.

use wbgen::data::Verdict::{self, GeneratorLimited, Invalid, Ok, Saturated};
use wbgen::data::{ClientLoad, Occurrence, Pace, Tail, TrialPlan, TrialResult};
use wbgen::testing::model_servers::{ModelRig, Server, Speed, Spells};

use crate::script::{Fate, Script, assert_near, assert_says, fixed, taking, trial, uniform};

const CLOSED: Pace = Pace::Closed { depth: 8 };

fn open(script: Script) -> TrialResult {
    trial(script, uniform(10_000.0), fixed(1.0, 10.0))
}

fn with(client: ClientLoad, fate: Fate) -> Script {
    let mut script = Script::always(fate);
    script.end.client = client;
    script
}

#[track_caller]
fn assert_verdict(result: &TrialResult, verdict: Verdict, reason: &str) {
    assert_eq!(result.verdict, verdict, "{:?}", result.reasons);
    assert_eq!(result.reasons.is_empty(), verdict == Ok);
    if verdict != Ok {
        assert_says(&result.reasons, reason);
    }
}

#[test]
fn each_fate_has_its_verdict() {
    let quick = taking(1.0);
    for (fate, verdict, reason) in [
        (taking(39.0), Ok, ""),
        (taking(41.0), Saturated, "--max-latency"),
        (Fate { late: 0.02, ..quick }, Ok, ""),
        (Fate { late: 0.05, ..quick }, Saturated, "answered only"),
        (Fate { timed_out: 0.3, ..quick }, Saturated, "answered only"),
        (Fate { timed_out: 0.009, ..quick }, Ok, ""),
        (Fate { timed_out: 0.01, ..quick }, Invalid, "no reply"),
        (Fate { failed: 0.009, ..quick }, Ok, ""),
        (Fate { failed: 0.01, ..quick }, Invalid, "failed"),
        (Fate { failed: 0.5, ..taking(50.0) }, Invalid, "--max-latency"),
        (Fate { without_target: 0.001, ..quick }, Invalid, "--files"),
        (Fate { vanished: 0.001, ..quick }, Invalid, "accounted for"),
        (Fate { lag_ms: 0.4, ..quick }, Ok, ""),
        (Fate { lag_ms: 0.015, ..taking(0.025) }, Ok, ""),
        (Fate { lag_ms: 0.11, ..taking(0.2) }, GeneratorLimited, "own lag"),
        (Fate { lag_ms: 2.0, ..taking(5.0) }, Ok, ""),
        (Fate { lag_ms: 2.0, ..taking(3.0) }, GeneratorLimited, "--threads"),
        (Fate { lag_ms: 10.0, ..taking(45.0) }, GeneratorLimited, "own lag"),
        (Fate { lag_ms: 10.0, ..taking(55.0) }, Saturated, "--max-latency"),
        (Fate { lag_ms: 0.5, ..taking(40.2) }, Saturated, "--max-latency"),
        (Fate { lag_ms: 900.0, late: 0.9, ..taking(901.0) }, GeneratorLimited, "own lag"),
        (Fate { send_errors: 0.2, ..quick }, GeneratorLimited, "refused to send"),
        (Fate { busy: 1.0, behind: 0.9, ..quick }, Ok, ""),
        (Fate { busy: 1.0, behind: 0.4, ..taking(50.0) }, Saturated, "lower the rate"),
        (Fate { behind: 0.6, ..taking(50.0) }, GeneratorLimited, "behind"),
    ] {
        assert_verdict(&open(Script::always(fate)), verdict, reason);
    }
}

#[test]
fn the_tail_has_its_own_limit() {
    let plan = TrialPlan { max_tail: Tail { quantile: 0.95, limit_s: 0.05 }, ..fixed(0.0, 10.0) };
    for (slow_s, verdict) in [(0.35, Ok), (0.65, Saturated)] {
        let script = Script::new(move |_, at_s| taking(if at_s < slow_s { 60.0 } else { 1.0 }));
        assert_verdict(&trial(script, uniform(1000.0), plan), verdict, "p95");
    }
}

#[test]
fn a_second_frozen_in_five_is_saturated() {
    let frozen = {
        let pauses = Some(Spells { length_s: 1.0, period_s: 5.0, is_regular: true });
        Server { speed: Speed { pauses, ..Speed::default() }, ..Server::fixed(1e6) }
    };
    let result = trial(ModelRig::new(frozen), uniform(1000.0), fixed(5.0, 5.0));
    assert_verdict(&result, Saturated, "mean latency");
    assert_near(result.all.latency_us.mean, 100e3, 0.02);
    assert_near(result.all.latency_us.p99, 950e3, 0.02);
}

#[test]
fn hiccups_of_the_scheduler_warn_and_decide_where_they_outweigh_the_server() {
    // A pause of 50 ms makes the calls of its interval 12.5 ms late on average.
    let beside = |server_ms: f64| {
        open(Script::new(move |_, at_s| {
            let lag_ms = if at_s % 2.0 < 0.05 { 12.5 } else { 0.0 };
            Fate { lag_ms, ..taking(lag_ms + server_ms) }
        }))
    };
    assert_verdict(&beside(1.0), Ok, "");
    assert_says(&beside(1.0).warnings, "own lag");
    assert_verdict(&beside(0.03), GeneratorLimited, "own lag");
}

#[test]
fn replies_that_cannot_have_arrived_yet_are_no_shortfall() {
    let distant = Server { workers: 1000, ..Server::fixed(2.0) };
    let plan = TrialPlan { max_latency_s: 1.0, ..fixed(0.0, 2.0) };
    assert_verdict(&trial(ModelRig::new(distant), uniform(500.0), plan), Ok, "");
    let overloaded = ModelRig::new(Server::fixed(300.0));
    assert_verdict(&trial(overloaded, uniform(500.0), plan), Saturated, "answered only");
}

#[test]
fn the_client_is_convicted_of_its_own_drops_and_its_full_link() {
    let (lossy, usual) = (Fate { timed_out: 0.1, ..taking(1.0) }, ClientLoad::default);
    let drops = |count| ClientLoad { socket_drops: Some(count), ..usual() };
    assert_verdict(&open(with(drops(9000), lossy)), GeneratorLimited, "rmem_max");
    assert_verdict(&open(with(drops(10), lossy)), Saturated, "answered only");
    let link = |share| ClientLoad { link_share: Some(share), ..usual() };
    assert_verdict(&open(with(link(0.95), taking(50.0))), GeneratorLimited, "link");
    assert_verdict(&open(with(link(0.5), taking(50.0))), Saturated, "mean");
}

#[test]
fn the_client_is_convicted_of_what_its_queueing_discipline_and_its_fill_ring_drop() {
    let lossy = Fate { timed_out: 0.1, ..taking(1.0) };
    let qdisc = |count| ClientLoad { qdisc_drops: Some(count), ..ClientLoad::default() };
    assert_verdict(&open(with(qdisc(9000), lossy)), GeneratorLimited, "tc -s qdisc");
    let trains = ClientLoad { calls_per_packet: Some(20.0), ..qdisc(450) };
    assert_verdict(&open(with(trains, lossy)), GeneratorLimited, "tc -s qdisc");
    // TCP loses no call, and only slows down.
    assert_verdict(&open(with(qdisc(500), taking(50.0))), GeneratorLimited, "tc -s qdisc");
    assert_verdict(&open(with(qdisc(5), taking(50.0))), Saturated, "mean");
    assert_says(&open(with(qdisc(500), taking(1.0))).warnings, "tc -s qdisc");
    let starved = ClientLoad { fill_ring_misses: Some(9000), ..ClientLoad::default() };
    assert_verdict(&open(with(starved.clone(), lossy)), GeneratorLimited, "AF_XDP");
    assert_verdict(&open(with(starved, taking(50.0))), Saturated, "mean");
}

#[test]
fn few_connections_are_named_wherever_a_lower_rate_is_advised() {
    let on_two = |fate| {
        let mut script = Script::always(fate);
        (script.end.connections, script.end.has_few_connections) = (2, true);
        open(script)
    };
    let result = on_two(Fate { late: 0.5, ..taking(50.0) });
    assert_verdict(&result, Saturated, "may be the limit, with 250 calls");
    let advising = result.reasons.iter().filter(|reason| reason.contains("lower the rate"));
    assert_eq!(Vec::from_iter(advising.map(|it| it.contains("--connections"))), [true]);
    assert_verdict(&on_two(taking(30.0)), Ok, "");
    assert_says(&on_two(taking(30.0)).warnings, "may be the limit, with 150 calls");
    assert_eq!(on_two(taking(10.0)).warnings, [""; 0]);
}

#[test]
fn a_client_near_its_limits_warns() {
    let client = |share: f64| ClientLoad {
        softirq_share: Some(share),
        steal_share: Some(share / 8.0),
        link_share: Some(share),
        socket_drops: Some(u64::from(share > 0.8)),
        tcp_retransmissions: Some((share * 125.0) as u64),
        ..ClientLoad::default()
    };
    let warnings = |share| open(with(client(share), Fate { busy: share, ..taking(1.0) })).warnings;
    assert_eq!(warnings(0.75), [""; 0]);
    for words in ["busy", "softirqs", "hypervisor", "link", "dropped", "TCP"] {
        assert_says(&warnings(0.85), words);
    }
}

#[test]
fn a_closed_loop_is_judged_by_latency_and_by_its_workers() {
    let closed = |fate| trial(Script::always(fate), CLOSED, fixed(0.0, 2.0));
    assert_verdict(&closed(Fate { late: 0.5, busy: 0.9, ..taking(1.0) }), Ok, "");
    assert_verdict(&closed(taking(50.0)), Saturated, "--depth");
    assert_verdict(&closed(Fate { busy: 0.99, behind: 0.1, ..taking(1.0) }), Ok, "");
    assert_verdict(
        &closed(Fate { busy: 0.99, behind: 0.3, ..taking(1.0) }),
        GeneratorLimited,
        "busy",
    );
    let queue = trial(ModelRig::new(Server::fixed(1000.0)), CLOSED, fixed(1.0, 2.0));
    assert_near(queue.achieved_rate, 1000.0, 0.01);
    assert_near(queue.all.latency_us.mean, 8000.0, 0.01);
}

#[test]
fn the_mix_is_judged_where_there_are_enough_calls() {
    for (reads, rate, verdict) in [(0.014, 1e4, Ok), (0.016, 1e4, Invalid), (0.2, 50.0, Ok)] {
        let mut script = Script::always(taking(1.0));
        script.reads = reads;
        assert_verdict(&trial(script, uniform(rate), fixed(0.0, 10.0)), verdict, "1.5 points");
    }
}

#[test]
fn a_lost_folder_is_invalid() {
    let mut script = Script::always(taking(1.0));
    script.end.incidents.note(1_000_000_000, Occurrence::FolderLost);
    assert_verdict(&open(script), Invalid, "--dir");
}

#[test]
fn no_call_or_one_gives_a_result_that_can_be_saved() {
    for (rate, verdict) in [(0.1, Invalid), (0.6, Ok), (1.1, Ok)] {
        let result = trial(Script::always(taking(1.0)), uniform(rate), fixed(0.0, 2.0));
        assert_verdict(&result, verdict, "no call");
        // NaN would be saved as null, which does not read back.
        let json = serde_json::to_string(&result).unwrap();
        assert_eq!(serde_json::from_str::<TrialResult>(&json).unwrap(), result);
    }
}
