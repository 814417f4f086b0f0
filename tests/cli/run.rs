use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex};

use rustix::process::Signal;
use serde_json::{Value, json};
use wbgen::server::{self, Options, Running};

use crate::shell::{BRIEF, LONG, Shell};

fn own_server() -> (Running, String) {
    let server = server::spawn(Options::default()).unwrap();
    let port = server.address().port();
    (server, format!("'nfs://127.0.0.1:{port}/x?mountport={port}'"))
}

fn sum(counts: &Value, keys: &[&str]) -> u64 {
    keys.iter().map(|key| counts[key].as_u64().unwrap()).sum()
}

#[test]
fn the_report_of_a_good_run_fits_one_screen() {
    let shell = Shell::new();
    let load = format!("wbgen {BRIEF} --nfs-version 4.1 --clients 4 --verify --json a.json");
    shell.run(&load).measured();
    // A busy machine adds findings.
    shell.edit("a.json", "good.json", |saved| {
        for key in ["reasons", "warnings", "findings", "incidents"] {
            saved["trials"][0][key] = json!([]);
        }
    });
    let report = shell.run("wbgen report good.json").stdout;
    assert!((30..=50).contains(&report.lines().count()), "{report}");
}

#[test]
fn a_set_size_is_shared_out_among_the_files_of_a_preset_that_fixes_their_number() {
    let shell = Shell::new();
    let load = "wbgen --rate 100 --set-size 256MiB --dry-run --mix";
    shell.run(&format!("{load} randread")).exits(0).prints("256.00 MiB");
    shell.run(&format!("{load} spec97")).exits(2).says("needs --files");
}

#[test]
fn a_run_reports_what_it_saves() {
    let shell = Shell::new();
    let ran = shell.run(&format!("wbgen {BRIEF} --seed 7 --label first --json a.json")).measured();
    let saved = shell.json("a.json");
    assert!(ran.stdout.lines().next().unwrap().contains("built-in server"));
    assert!(ran.stdout.lines().all(|line| line.chars().count() <= 80), "{}", ran.stdout);
    assert!(!format!("{}{}", ran.stdout, ran.stderr).contains(['\x1b', '\r']));
    assert_eq!(shell.run("wbgen report a.json").exits(0).stdout, ran.stdout);

    let head = ["schema", "command", "status", "seed", "label"].map(|key| saved[key].clone());
    assert_eq!(json!(head), json!([1, "run", "finished", 7, "first"]));
    let trial = &saved["trials"][0];
    assert_eq!(ran.code == Some(0), trial["verdict"] == "ok");
    assert_eq!([&trial["offered_rate"], &trial["duration_s"]], [500.0, 0.4]);
    assert_eq!(trial["counts"]["scheduled"], 200);
    assert_eq!(sum(&trial["counts"], &["ok", "failed", "timed_out", "unsent"]), 200);
    assert!(saved["calls"]["create"].as_u64().unwrap() >= 50, "set-up is counted");
}

#[test]
fn json_on_standard_output_stands_alone() {
    let shell = Shell::new();
    let line = "wbgen --rate max --depth 2 --mix null --duration 200ms --warmup 0 --json";
    let ran = shell.run(&format!("{line} -")).measured().says("built-in server");
    assert_eq!(ran.json()["trials"][0]["offered_rate"], Value::Null);
    let quiet = shell.run(&format!("{line} /dev/stdout --quiet")).measured();
    assert_eq!(quiet.json()["trials"][0]["depth"], 2);
    assert!(!quiet.stderr.contains("calls/s"), "{}", quiet.stderr);
}

#[test]
fn a_missed_limit_or_a_spent_budget_exits_3_with_the_result() {
    let shell = Shell::new();
    let ran = shell.run(&format!("wbgen {BRIEF} --max-latency 1us --json a.json")).exits(3);
    ran.prints("\nreason ");
    assert_ne!(shell.json("a.json")["trials"][0]["verdict"], "ok");
    shell.run(&format!("wbgen {LONG} --budget 300ms")).exits(3).prints("out of budget");
}

#[test]
fn clean_removes_what_a_run_keeps() {
    let (shell, (_server, target)) = (Shell::new(), own_server());
    let ran = shell.run(&format!("wbgen {target} {BRIEF}")).measured();
    assert!(ran.stdout.starts_with("wbgen run on 127.0.0.1:/x"));
    shell.run(&format!("wbgen clean {target} --json a.json")).exits(0).prints("removed");
    assert!(shell.json("a.json")["calls"]["remove"].as_u64().unwrap() >= 40);
    shell.run(&format!("wbgen {target} {BRIEF} --cleanup --json a.json")).measured();
    assert!(shell.json("a.json")["calls"]["rmdir"].as_u64().unwrap() >= 1, "cleaning is counted");
    shell.run(&format!("wbgen clean {target}")).exits(0).prints("nothing to remove");
}

#[test]
fn a_run_that_cannot_start_leaves_an_earlier_result() {
    let (shell, (server, target)) = (Shell::new(), own_server());
    drop(server);
    let earlier = shell.read("run.json");
    shell.run(&format!("wbgen {target} {BRIEF} --json run.json")).exits(1).says("error: ");
    assert_eq!(shell.read("run.json"), earlier);
}

#[test]
fn prometheus_sees_the_running_totals() {
    let shell = Shell::new();
    let mut run = shell.start(&format!(r#"wbgen {LONG} --mix null --prometheus 0 --label 'a"\b'"#));
    let announced = run.until("metrics at http://127.0.0.1:");
    let address = announced.split('/').nth(2).unwrap();
    run.until(", mean ");
    let _silent = TcpStream::connect(address).unwrap();
    let (mut stream, mut page) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    let value = |name: &str| -> f64 {
        page.lines().find_map(|line| line.strip_prefix(name)).expect(name).trim().parse().unwrap()
    };
    assert!(page.starts_with("HTTP/1.1 200") && page.contains(r#"label="a\"\\b""#), "{page}");
    assert_eq!(value("wbgen_offered_calls_per_second"), 500.0);
    let ok = value(r#"wbgen_calls_total{op="null",outcome="ok"}"#);
    assert!(ok > 0.0);
    assert_eq!(value(r#"wbgen_latency_seconds_bucket{op="null",le="10"}"#), ok);
    // As `nc` sends a typed request, with no carriage returns.
    let mut typed = TcpStream::connect(address).unwrap();
    typed.write_all(b"HEAD /metrics?a=b HTTP/1.0\n\n").unwrap();
    let head = std::io::read_to_string(typed).unwrap();
    assert!(head.starts_with("HTTP/1.1 200") && head.ends_with("\r\n\r\n"), "{head}");
    shell.run(&format!("wbgen {BRIEF} --prometheus {address}")).exits(1).says("free port");
    run.signal(Signal::TERM);
    run.wait().exits(130);
}

#[test]
fn every_call_leaves_from_an_address_of_source() {
    let (shell, (server, target)) = (Shell::new(), own_server());
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let noted = seen.clone();
    server
        .core()
        .watch(move |peer, _| _ = noted.lock().unwrap().insert(peer.address.ip().to_string()));
    for transport in ["tcp", "udp"] {
        let flags = format!("--fill sparse --transport {transport} --source 127.0.0.8,127.0.0.9");
        shell.run(&format!("wbgen {target} {BRIEF} {flags}")).measured();
        let seen = Vec::from_iter(std::mem::take(&mut *seen.lock().unwrap()));
        assert_eq!(seen, ["127.0.0.8", "127.0.0.9"]);
    }
    shell.run(&format!("wbgen {target} {BRIEF} --source 192.0.2.77")).exits(1).says("ip address");
    shell.run(&format!("wbgen {target} {BRIEF} --source filer")).exits(2).says("IP addresses");
}
