//! `wbgen serve`, through the binary.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use wbgen::data::Transport;
use wbgen::proto::nfs3::{Call, Reply, Status};

use crate::client::{Client, nfs};

fn serve(flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wbgen"));
    command.arg("serve").args(flags.split(' ')).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[test]
fn it_says_where_it_listens_and_ends_cleanly_on_a_signal() {
    for signal in [Signal::INT, Signal::TERM] {
        let flags = "--listen 0 --max-files 1 --service-time 200us --exponential --servers 2";
        let mut server = serve(flags).spawn().unwrap();
        let lines = BufReader::new(server.stdout.take().unwrap()).lines().map(Result::unwrap);
        let lines: Vec<_> = lines.take(3).collect();
        let address = lines[0].split(' ').nth(2).unwrap();
        let mut client = Client::over(Transport::Udp, address.parse().unwrap());
        let root = client.mount("/anything").unwrap();
        let (first, second) = (client.create(&root, "a"), client.create(&root, "b"));
        kill_process(Pid::from_child(&server), signal).unwrap();
        let end = server.wait_with_output().unwrap();

        assert!(address.starts_with("127.0.0.1:") && lines[2].contains(address), "{lines:?}");
        assert_eq!(lines[1], "it can serve 10,000 calls/s");
        assert_eq!((first.is_ok(), second), (true, nfs(Status::NOSPC)));
        assert_eq!(end.status.code(), Some(0));
        assert!(String::from_utf8_lossy(&end.stderr).contains("served 2 NFS calls"));
    }
}

#[test]
fn what_it_cannot_do_ends_with_the_remedy() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for (flags, exit, words) in [
        (&format!("--listen {}", taken.local_addr().unwrap())[..], 1, "another port"),
        ("--listen 0 --cpus 8000", 1, "core 8000"),
        ("--listen filer", 2, "IP address"),
        ("--listen 0 --exponential", 2, "--service-time"),
        ("--listen 0 --calls-per-connection 8", 2, "--delay"),
        ("--listen 0 --nodes 3 --delay 1ms,2ms", 2, "one for each"),
        ("--listen 0 --nodes 2 --cpus 0", 2, "one core for each"),
        ("--listen 0.0.0.0:0 --nodes 2", 2, "first node"),
        ("--listen 0 --nodes 0", 2, "256"),
    ] {
        let end = serve(flags).output().unwrap();
        let message = String::from_utf8_lossy(&end.stderr);
        assert!(end.status.code() == Some(exit) && message.contains(words), "{flags}: {message}");
    }
}

/// Ends with this value.
struct Served {
    process: Child,
    first: SocketAddr,
    target: String,
}

impl Served {
    fn with(flags: &str) -> Served {
        let mut process = serve(&format!("--listen 0 {flags}")).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
        let first = lines.next().unwrap().split(' ').nth(2).unwrap().parse().unwrap();
        let target = lines.find_map(|line| Some(line.split('\'').nth(1)?.to_owned())).unwrap();
        Served { process, first, target }
    }

    fn run(&self, flags: &str) -> Value {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wbgen"));
        command.arg(&self.target).args(flags.split(' ')).args(["--mix", "null", "--json", "-"]);
        let end = command.output().unwrap();
        assert!(
            matches!(end.status.code(), Some(0 | 3)),
            "{}",
            String::from_utf8_lossy(&end.stderr)
        );
        serde_json::from_slice::<Value>(&end.stdout).unwrap()["trials"][0].take()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

#[test]
fn nodes_share_their_files_and_have_their_own_delays_and_verifiers() {
    let served = Served::with("--nodes 2 --delay 0,50ms");
    let port = served.first.port();
    assert!(served.target.contains("127.0.0.1,127.0.0.2"), "{}", served.target);
    let mut first = Client::over(Transport::Tcp, served.first);
    let root = first.mount("/").unwrap();
    let file = &first.create(&root, "a").unwrap();
    let verifier =
        |client: &mut Client| match client.call(Call::Commit { file, offset: 0, bytes: 0 }) {
            Ok(Reply::Commit { verifier, .. }) => verifier,
            other => panic!("{other:?}"),
        };
    for transport in [Transport::Tcp, Transport::Udp] {
        let mut second = Client::over(transport, ([127, 0, 0, 2], port).into());
        let (ours, began) = (verifier(&mut first), Instant::now());
        assert_ne!(verifier(&mut second), ours);
        assert!(began.elapsed() >= Duration::from_millis(50));
    }
    assert_eq!(served.run("--rate 100 --warmup 0 --duration 200ms")["counts"]["ok"], 20);
}

#[test]
fn a_limit_on_each_connection_is_avoided_or_else_named() {
    // One connection carries 640 calls a second.
    let served = Served::with("--delay 200ms --calls-per-connection 128");
    let load = "--rate 1600 --max-latency 400ms --warmup 0 --duration 1s --threads 1";
    let chosen = served.run(load);
    assert_eq!((&chosen["connections"], &chosen["counts"]["ok"]), (&7.into(), &1600.into()));

    let fixed = served.run(&format!("{load} --connections 1"));
    assert!(fixed["achieved_rate"].as_f64().unwrap() <= 640.0, "{}", fixed["achieved_rate"]);
    let reasons = fixed["reasons"].to_string();
    let is_machine_busy = fixed["verdict"] == "generator-limited";
    assert!(is_machine_busy || reasons.contains("connections (1) may be the limit"), "{reasons}");
}
