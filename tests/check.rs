//! `wbgen check`, and the client's figures in a trial. No test depends on how idle the machine is.

use std::process::Command;

use serde_json::Value;
use wbgen::server;

fn wbgen(line: &str) -> (Option<i32>, Value) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wbgen"));
    command.args(line.split(' ')).args(["--json", "-"]).env_remove("WBGEN_TARGET");
    let output = command.output().unwrap();
    (output.status.code(), serde_json::from_slice(&output.stdout).unwrap())
}

fn finding<'a>(saved: &'a Value, topic: &str) -> &'a Value {
    let mut findings = saved["check"].as_array().unwrap().iter();
    findings.find(|finding| finding["topic"] == topic).unwrap_or_else(|| panic!("{topic}: {saved}"))
}

#[test]
fn a_rate_beyond_the_client_draws_a_warning_with_a_remedy() {
    let (code, saved) =
        wbgen("check --rate 5G --files 100 --threads 1 --io-size 2MiB --file-size 8MiB");
    assert_eq!(code, Some(0), "{saved}");
    for topic in ["ceiling", "limits"] {
        assert_eq!(finding(&saved, topic)["grade"], "warning");
        assert!(finding(&saved, topic)["remedy"].is_string());
    }
    for topic in ["reach", "monitor", "link", "rights", "procedures", "space"] {
        assert_eq!(finding(&saved, topic)["grade"], "ok");
    }
    assert_eq!(finding(&saved, "space")["figures"]["needed_inodes"], 142.0);
    assert_eq!(saved["calls"]["read"], 1, "the target gets each procedure once, and no load");
}

#[test]
fn a_small_export_draws_a_warning_before_a_search_outgrows_it() {
    let options = server::Options { max_objects: 100_000, ..server::Options::default() };
    let small = server::spawn(options).unwrap();
    let port = small.address().port();
    let (code, saved) = wbgen(&format!("check 127.0.0.1:/a --nfs-port {port} --mount-port {port}"));
    let space = finding(&saved, "space");
    assert_eq!((code, &space["grade"]), (Some(0), &"warning".into()));
    let remedy = space["remedy"].as_str().unwrap();
    assert!(remedy.contains("2,380 calls/s") && remedy.contains("--files 40000"), "{remedy}");
}

#[test]
fn an_absent_server_fails_and_the_client_is_still_checked() {
    // Bound and not listening, so that nothing else can answer there.
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let port = socket.local_addr().unwrap().as_socket().unwrap().port();
    let (code, saved) =
        wbgen(&format!("check 127.0.0.1:/a --nfs-port {port} --mount-port {port} --mix null"));
    assert_eq!((code, &finding(&saved, "reach")["grade"]), (Some(1), &"failed".into()));
    assert!(finding(&saved, "ceiling")["figures"]["worker_calls_per_s"].as_f64().unwrap() > 0.0);
}

#[test]
fn a_trial_holds_the_counts_of_its_own_kind_of_socket() {
    for (transport, key) in [("tcp", "tcp_retransmissions"), ("udp", "socket_drops")] {
        let load = "--mix null --rate 100 --duration 600ms --warmup 0";
        let (_, saved) = wbgen(&format!("{load} --transport {transport}"));
        let client = &saved["trials"][0]["client"];
        assert!(client[key].is_u64() && client["softirq_share"].is_f64(), "{client}");
        assert!(client["link_share"].is_null(), "loopback has no speed");
    }
}
