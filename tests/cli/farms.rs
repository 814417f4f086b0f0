//! `--clients` over real sockets, and together with other features.

use serde_json::Value;

use crate::shell::Shell;

const LOAD: &str = "--files 40 --duration 1s --warmup 0 --timeout 60s --max-latency 10s";

#[track_caller]
fn assert_all_served(trial: &Value, clients: u64) {
    let farm = &trial["clients"];
    assert_eq!([&farm["count"], &trial["connections"]], [clients, clients], "{farm}");
    assert_eq!([&farm["dropped"], &farm["worst"][0]["failed"]], [0, 0], "{farm}");
    assert!(farm["fewest_calls"].as_u64() > Some(0), "{farm}");
    assert_eq!(trial["counts"]["ok"], trial["counts"]["scheduled"]);
}

/// So many share their inboxes.
#[test]
fn three_hundred_clients_verify_large_transfers_on_each_back_end() {
    let mix = "--mix read:2,write:1,getattr:3 --file-size 1MiB --io-size 4KiB:3,300KiB:1 --verify";
    for flags in ["", "--io epoll --nfs-version 4.1", "--tls --nfs-version 4.1"] {
        let line = format!("wbgen --clients 300 --rate 600 {LOAD} {mix} {flags} --json -");
        let result = Shell::new().run(&line).measured().json();
        assert_all_served(&result["trials"][0], 300);
        assert_eq!(result["trials"][0]["verification"]["corrupt_reads"], 0);
    }
}

#[test]
fn a_blend_on_two_workers_is_reported_and_saved_and_resumes() {
    let shell = Shell::new();
    let flags = "--clients 30 --threads 2 --mix spec97:1,eda:1 --nfs-version 4.1 --rate 300";
    shell.run(&format!("wbgen {flags} {LOAD} --json a.json")).measured().prints("30, connected in");
    assert_all_served(&shell.json("a.json")["trials"][0], 30);
    shell.run("wbgen report a.json").prints("0 refused").prints("10 to 10 calls");
    shell.edit("a.json", "b.json", |saved| saved["trials"] = Value::Array(Vec::new()));
    shell.run("wbgen run --resume b.json").measured();
    assert_all_served(&shell.json("b.json")["trials"][0], 30);
}

#[test]
fn what_the_clients_need_is_said_before_any_load() {
    let shell = Shell::new();
    let few_files = "ulimit -n 500; wbgen --clients 1000 --rate 10";
    shell
        .run(few_files)
        .exits(1)
        .says("1,000 clients need 2,256 open files")
        .says("ulimit -n 2256");
    shell.run("wbgen --clients 100k --threads 1 --rate 10").exits(1).says("need 2 workers");
    for (flags, word) in [
        ("--connections 4", "one connection"),
        ("--transport udp", "TCP only"),
        ("--pnfs", "data servers"),
        ("--threads 9", "at least as many"),
    ] {
        shell.run(&format!("wbgen --rate 10 --clients 8 {flags}")).exits(2).says(word);
    }
    shell.run("wbgen metadata --clients 8").exits(2).says("--workers");
    shell.run("wbgen job acceptance --quick --clients 8 --dry-run").exits(0);
}

#[test]
fn large_writes_go_back_to_plain_sends_on_loopback_and_read_back_right() {
    let mix = "--mix read:1,write:1 --file-size 2MiB --io-size 1MiB --verify --rate 40";
    let result = Shell::new().run(&format!("wbgen {mix} {LOAD} --json -")).measured().json();
    let trial = &result["trials"][0];
    assert_eq!([&trial["counts"]["ok"], &trial["verification"]["corrupt_reads"]], [40, 0]);
    let how = trial["client"]["large_sends"].as_str();
    assert_eq!(
        matches!(how, Some("copied" | "refused")),
        result["facts"]["io"] == "uring",
        "{how:?}"
    );
}
