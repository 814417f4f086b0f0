//! A filer with several nodes, on real connections.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use wbgen::control::Reporter;
use wbgen::data::*;
use wbgen::report::{self, Metrics, Named};
use wbgen::testing::faulty_server::{Faults, FaultyServer};

use crate::support::*;

/// The first node is on 127.0.0.1, and the others follow it.
fn cluster(count: u8) -> Vec<Filer> {
    let first = FaultyServer::start(Faults::default()).unwrap();
    let node = |last| Filer(first.another_node(Ipv4Addr::new(127, 0, 0, last)).unwrap());
    let mut nodes: Vec<_> = (2..=count).map(node).collect();
    nodes.insert(0, Filer(first));
    nodes
}

fn hosts(nodes: &[Filer]) -> Vec<String> {
    nodes.iter().map(|node| node.0.address().ip().to_string()).collect()
}

fn setup(nodes: &[Filer]) -> Setup {
    let target = Target { hosts: hosts(nodes), export: "/export".into() };
    Setup { target: Some(target), ..nodes[0].setup() }
}

#[test]
fn three_workers_load_64_addresses_equally() {
    let nodes = cluster(64);
    let setup = Setup { threads: Some(3), ..setup(&nodes) };
    let mut client = Client::open(&setup, &workload("pathconf:1")).unwrap();
    client.pace = Pace::Open { rate: Rate::clamped(7680.0), arrival: Arrival::Uniform };
    let trial = client.trial().unwrap();
    for (row, node) in trial.rows.of(Dimension::Address).iter().zip(&nodes) {
        assert_eq!((row.key.address().unwrap(), row.connections.unwrap()), (node.0.address(), 3));
        assert_eq!(row.counts.scheduled - row.counts.unsent, node.calls_seen(Op::Pathconf));
        // What a busy machine drops from the schedule is shared out in lumps.
        assert!(row.counts.scheduled == 60 || trial.all.counts.unsent > 0, "{row:?}");
    }
    assert_eq!(trial.rows.of(Dimension::Address).len(), 64);
}

#[test]
fn a_file_stays_on_one_node_and_the_final_commit_is_counted() {
    let nodes = cluster(4);
    let mut mix = workload("read:1,write:1,getattr:1");
    mix.set("write.stable", "0%").unwrap();
    let setup = Setup { files: Some(1), fill: Some(Fill::Sparse), ..setup(&nodes) };
    let mut client = Client::open(&setup, &mix).unwrap();
    let trial = client.flawless_trial();
    client.rig.close();
    // Each of the two workers commits its own writes.
    assert_eq!((trial.final_commit.files, trial.final_commit.files_left), (2, 0));
    let has_data = |node: &&Filer| node.calls_seen(Op::Read) + node.calls_seen(Op::Commit) > 0;
    assert_eq!(nodes.iter().filter(has_data).count(), 1);
    let seen = PerOp::from_fn(|op| nodes.iter().map(|node| node.calls_seen(op)).sum::<u64>());
    assert_eq!(seen, client.rig.calls().calls);
}

#[test]
fn the_next_trial_waits_for_any_node_that_was_left_with_calls() {
    let nodes = cluster(2);
    let setup = Setup { timeout_s: 0.3, ..setup(&nodes) };
    let mut client = Client::open(&setup, &workload("pathconf:1")).unwrap();
    nodes[1].set(Faults { lose_reply: 1.0, ..Faults::default() });
    assert!(client.trial().unwrap().rows.of(Dimension::Address)[1].counts.lost() > 0);
    nodes[1].heal();
    client.trial().unwrap();
    assert_eq!(nodes[1].calls_seen(Op::Getattr), 1);
}

#[test]
fn every_report_has_a_row_for_each_node_and_names_the_slow_one() {
    let nodes = cluster(4);
    let port = nodes[0].0.address().port();
    let slow = format!("127.0.0.3:{port}");
    nodes[2].set(Faults { delay_reply: 1.0, delay: Duration::from_secs(1), ..Faults::default() });
    let (_, json, text) = Running::start(&format!(
        "run {}:/export --nfs-port {port} --mount-port {port} --mix pathconf:1 --rate 400 \
         --duration 1s --warmup 0 --json -",
        hosts(&nodes).join(",")
    ))
    .end();
    let saved: Saved = serde_json::from_str(&json).expect(&text);
    let rows = saved.trials[0].rows.of(Dimension::Address);
    assert_eq!(rows.iter().map(|row| row.counts.scheduled).collect::<Vec<_>>(), [100; 4]);
    assert!(rows[2].latency_us.p50 > 0.99e6 && rows[2].trouble.is_some(), "{rows:?}");
    assert!(text.lines().all(|line| !line.contains(&slow) || line.chars().count() <= 80), "{text}");

    let named = [Named { name: String::new(), saved: &saved }];
    let page = report::page(&named);
    let csv: Vec<HashMap<String, String>> = csv::Reader::from_reader(&report::csv(&named)[..])
        .deserialize()
        .map(Result::unwrap)
        .collect();
    for row in rows {
        let address = row.key.address().unwrap().to_string();
        assert!(text.lines().any(|line| line.trim_start().starts_with(&address)), "{text}");
        assert!(page.contains(&format!(">{address}<")));
        let cells = csv.iter().find(|cells| cells["address"] == address).unwrap();
        assert_eq!((&*cells["op"], &*cells["scheduled"]), ("", "100"));
    }

    let mut metrics = Metrics::new(&saved);
    let record = RowRecord { counts: rows[2].counts, ..RowRecord::default() };
    metrics.interval(&Interval {
        rows: [(rows[2].key.clone(), record)].into(),
        ..Interval::default()
    });
    let line = format!(
        "wbgen_address_calls_total{{address=\"{slow}\",outcome=\"ok\"}} {}\n",
        rows[2].counts.ok
    );
    assert!(metrics.exposition().contains(&line));
}
