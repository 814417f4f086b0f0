//! How fast file sets are built on a server that is 10 ms away, against the targets for that.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Command, ExitCode, Stdio};

use serde_json::Value;

const WBGEN: &str = env!("CARGO_BIN_EXE_wbgen");
const SHORTEST_LOAD: &str = "--rate 100 --duration 100ms --warmup 0";

fn result_of(target: &str, words: &str) -> Value {
    let mut run = Command::new(WBGEN);
    run.arg(target).args(words.split(' ')).args(["--fill", "data", "--quiet", "--json", "-"]);
    serde_json::from_slice(&run.stderr(Stdio::inherit()).output().unwrap().stdout).unwrap()
}

/// The seconds and the calls of a run that builds the set, and does next to nothing else.
fn build(target: &str, set: &str) -> (f64, f64) {
    let result = result_of(target, &format!("{set} --dir set --mix getattr {SHORTEST_LOAD}"));
    Command::new(WBGEN).args(["clean", target, "--dir", "set"]).output().unwrap();
    let calls = result["calls"].as_object().unwrap().values().filter_map(Value::as_f64);
    (result["elapsed_s"].as_f64().unwrap(), calls.sum())
}

fn main() -> ExitCode {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let mut serve = Command::new(WBGEN);
    serve.args(["serve", "--listen", &address, "--delay", "10ms"]).stdout(Stdio::piped());
    let mut server = serve.spawn().unwrap();
    let mut announcement = BufReader::new(server.stdout.take().unwrap());
    announcement.read_line(&mut String::new()).unwrap();
    let target = &format!("nfs://{address}/");

    let (took_s, _) = build(target, "--files 1 --file-size 1GiB");
    println!("one file of 1 GiB: {took_s:.2} s (target: under 3)");
    let mut is_met = took_s < 3.0;
    for (files, size, mix, depth) in [
        (300_000, "4KiB", "create:1,remove:1,write:2", 4096),
        (200, "16MiB", "write:15,commit:1", 128),
    ] {
        let set = format!("--files {files} --file-size {size}");
        let (took_s, calls) = build(target, &set);
        let io_size = if size == "4KiB" { size } else { "1MiB" };
        let closed = format!("--rate max --depth {depth} --duration 3s --warmup 1s --cleanup");
        let result = result_of(target, &format!("{set} --mix {mix} --io-size {io_size} {closed}"));
        let closed_per_s = result["trials"][0]["achieved_rate"].as_f64().unwrap();
        let share = calls / took_s / closed_per_s;
        println!(
            "{files} files of {size}: {:.0} calls/s, {:.0}% of a closed loop's {closed_per_s:.0} \
             (target: 50%)",
            calls / took_s,
            share * 100.0
        );
        is_met &= share >= 0.5;
    }
    server.kill().unwrap();
    server.wait().unwrap();
    if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
