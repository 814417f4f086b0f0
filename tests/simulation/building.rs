//! How long a file set takes to build, and how much of it is looked at again after a fault.

use std::sync::{Arc, Mutex};

use wbgen::data::{Fill, Op, Pace, Transport};
use wbgen::proto::nfs3::{Call, Stability};
use wbgen::testing::faulty_server::Faults;
use wbgen::testing::simulation::{Client, Weather, WireRig};

use crate::{MS, run, uniform, workload};

const MIB: u64 = 1 << 20;

/// 10 ms away, with Linux's largest send buffer.
fn far(service_ns: u64) -> Weather {
    Weather { delay_ns: 5 * MS, service_ns, window_bytes: 4 << 20, ..Weather::default() }
}

fn builder(files: u64, size: &str, weather: Weather) -> WireRig {
    let client = Client {
        files,
        workers: 2,
        connections_per_worker: 2,
        max_transfer_bytes: MIB as u32,
        ..Client::default()
    };
    let mut rig =
        WireRig::new(workload("write:1", &[("file.size", size), ("write.size", "64")]), client, 1);
    (rig.set_up.fill, rig.set_up.weather) = (Fill::Data, weather);
    rig
}

/// Returns the seconds that it took.
fn build(rig: &mut WireRig) -> f64 {
    rig.prepare(uniform(1.0)).unwrap();
    assert!(rig.differences().is_empty(), "{:?}", rig.differences());
    std::mem::take(&mut rig.set_up.took_ns) as f64 / 1e9
}

#[test]
fn a_file_of_1_gib_is_built_within_3_s_at_10_ms() {
    // The server takes 1 MiB in each millisecond.
    let mut rig = builder(1, "1GiB", far(MS));
    let took_s = build(&mut rig);
    assert!(took_s < 3.0, "{took_s}");
    assert_eq!([Op::Write, Op::Commit].map(|op| rig.server.calls()[op]), [1024, 16]);
}

#[test]
fn a_build_reaches_half_the_rate_of_a_closed_loop() {
    // Room for 100,000 calls/s, which takes 1,000 in flight.
    let mut rig = builder(20_000, "64", far(10_000));
    let took_s = build(&mut rig);
    let built_per_s = rig.server.calls().values().sum::<u64>() as f64 / took_s;
    rig.weather = far(10_000);
    let closed_per_s = run(&mut rig, Pace::Closed { depth: 2048 }, 0.3).achieved_rate;
    assert!(closed_per_s > 90_000.0, "{closed_per_s}");
    assert!(built_per_s > closed_per_s / 2.0, "{built_per_s} of {closed_per_s}");
}

#[test]
fn a_slow_server_gets_no_more_calls_at_once_than_it_can_answer_in_time() {
    let mut rig = builder(2500, "0", far(20 * MS));
    build(&mut rig);
    assert_eq!(rig.server.calls()[Op::Create], 2500, "none timed out and was tried again");
}

#[test]
fn a_segment_whose_verifier_changes_is_written_again_with_stable_writes() {
    // It goes down among the writes, and between them and their COMMIT.
    for down_ms in [36, 42] {
        let mut rig = builder(1, "9MiB", far(MS));
        rig.workload.tree.depth = 1;
        let writes = Arc::new(Mutex::new(Vec::new()));
        let seen = writes.clone();
        rig.server.core().watch(move |_, call| {
            if let Call::Write { offset, stability: Stability::FileSync, .. } = *call {
                seen.lock().unwrap().push(offset / MIB);
            }
        });
        rig.set_up.weather.down_ns = down_ms * MS..(down_ms + 1) * MS;
        build(&mut rig);
        let mut writes = writes.lock().unwrap().clone();
        assert_eq!(writes.pop(), Some(8), "the last piece comes last");
        writes.sort();
        assert_eq!(writes, Vec::from_iter(0..8), "{down_ms}");
    }
}

#[test]
fn lost_replies_cause_no_new_survey() {
    // With retries they are sent again, and without they time out.
    for retries in [3, 0] {
        let client = Client { transport: Transport::Udp, retries, ..Client::default() };
        let mix = "create:2,remove:2,rename:1,link:1,mkdir:1,rmdir:1,write:2,setattr:1";
        let mut rig = WireRig::new(workload(mix, &[]), client, 1);
        rig.faults = Faults { lose_reply: 0.02, lose_call: 0.02, ..Faults::default() };
        let counts = run(&mut rig, uniform(1000.0), 1.0).all.counts;
        assert!(counts.retransmitted + counts.timed_out > 20, "{counts:?}");
        let listings = rig.server.calls()[Op::Readdirplus];
        build(&mut rig);
        assert!(rig.catalogue.orphans.is_empty());
        assert_eq!(rig.server.calls()[Op::Readdirplus], listings);
    }
}

#[test]
fn a_call_that_must_not_run_twice_is_sent_again_from_the_port_that_the_server_knows() {
    let client = Client { connections_per_worker: 4, ..Client::default() };
    let mut rig = WireRig::new(workload("mkdir:1,rmdir:1,link:1,remove:1", &[]), client, 1);
    rig.faults = Faults { cut_connection: 0.02, ..Faults::default() };
    let trial = run(&mut rig, uniform(1000.0), 2.0);
    assert!(trial.all.counts.retransmitted > 20, "{:?}", trial.all.counts);
    assert_eq!(trial.all.counts.ok, 2000, "{:?}", trial.errors);
}
