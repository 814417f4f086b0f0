//! `wbgen serve`, through the binary.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use wbgen::data::Transport;
use wbgen::proto::nfs3::Status;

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
    ] {
        let end = serve(flags).output().unwrap();
        let message = String::from_utf8_lossy(&end.stderr);
        assert!(end.status.code() == Some(exit) && message.contains(words), "{flags}: {message}");
    }
}
