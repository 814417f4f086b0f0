//! `--pnfs` together with other features, on the built-in server.

use rustix::process::Signal;
use serde_json::Value;

use crate::shell::{Shell, Started};

const LOAD: &str = "--pnfs --rate 300 --files 40 --timeout 60s --max-latency 10s";

/// With the URL of its first node.
fn serve(shell: &Shell, flags: &str) -> (Started, String) {
    let mut server = shell.start(&format!("wbgen serve --listen 0 --keep-data {flags} >&2"));
    let greeting = server.until("listening on");
    let address = greeting.split(' ').find(|it| it.starts_with("127.0.0.1:")).unwrap();
    let port = address.split(':').nth(1).unwrap();
    (server, format!("'nfs://{address}/export?mountport={port}'"))
}

#[track_caller]
fn assert_direct(trial: &Value, data_servers: usize) {
    assert_eq!([&trial["counts"]["failed"], &trial["counts"]["timed_out"]], [0, 0]);
    assert!(trial["counts"]["direct_bytes"].as_u64() > Some(0));
    assert_eq!(trial["data_servers"].as_array().unwrap().len(), data_servers);
}

#[test]
fn a_verified_blend_loads_two_clusters_with_unlike_layouts() {
    let shell = Shell::new();
    let (_one, files) = serve(&shell, "--nodes 3 --pnfs files --dense --stripe-unit 4KiB");
    let (_other, flex) = serve(&shell, "--nodes 4 --pnfs flexfiles --mirrors 2 --stripe-unit 4KiB");
    let line = format!("wbgen {files} {flex} {LOAD} --mix spec97:1,eda:1 --verify --duration 1s");
    let result = shell.run(&format!("{line} --warmup 0 --json -")).measured().json();
    let trial = &result["trials"][0];
    assert_direct(trial, 7);
    assert_eq!(trial["counts"]["direct_bytes"], trial["bytes"]);
    assert_eq!(trial["verification"]["corrupt_reads"], 0);
}

#[test]
fn a_failover_finds_the_writes_that_a_cluster_loses_and_no_others() {
    for (flags, is_honest) in [("--pnfs files", true), ("--pnfs flexfiles --lose 1s", false)] {
        let shell = Shell::new();
        let (server, url) =
            serve(&shell, &format!("--nodes 2 --stripe-unit 4KiB --outage 1s {flags}"));
        let mut client = shell.start(&format!("wbgen failover {url} {LOAD} --json -"));
        client.until("the baseline is");
        server.signal(Signal::USR1);
        let result = client.wait().measured().json();
        assert_eq!(result["failover"]["lost_writes"] == 0, is_honest, "{}", result["failover"]);
        if is_honest {
            assert_direct(&result["trials"][0], 2);
        }
    }
}

#[test]
fn a_comparison_holds_layouts_against_the_same_version_without() {
    let line = "wbgen compare --factor pnfs=false,true --rate 500 --files 40 --rounds 3";
    let result =
        Shell::new().run(&format!("{line} --duration 200ms --warmup 0 --json -")).measured().json();
    let trials = result["trials"].as_array().unwrap();
    assert!(trials.iter().all(|it| it["protocol"]["nfs_version"] == "4.1"));
    let direct = trials.iter().filter(|it| it["counts"]["direct_bytes"].as_u64() > Some(0)).count();
    assert!(direct > 0 && direct < trials.len());
}

#[test]
fn a_server_without_layouts_is_refused() {
    let shell = Shell::new();
    let (_server, url) = serve(&shell, "");
    shell.run(&format!("wbgen {url} {LOAD}")).exits(1).says("offers no pNFS layouts");
}
