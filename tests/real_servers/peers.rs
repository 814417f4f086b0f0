//! In an empty network: wbgen against the witness, and its server against other clients.

use std::net::{TcpListener, UdpSocket};
use std::time::Duration;

use wbgen::data::Op;
use wbgen::proto::nfs3;
use wbgen::proto::rpc::{CallHeader, Credential};
use wbgen::server::{self, Options, Running};

use crate::capture::Capture;
use crate::support::*;
use crate::witness::{self, Seen, Witness};

/// On the portmapper's port, so that clients find it by themselves.
fn built_in_server(listen: &str) -> Running {
    from_script("SCRATCH_DIR");
    server::spawn(Options { listen: listen.parse().unwrap(), ..Options::default() }).unwrap()
}

/// A run in which every call succeeds, and what the witness saw of it.
#[track_caller]
fn witnessed(flags: &str) -> (Ran, Seen) {
    repeat_if_disturbed(|| {
        let witness = Witness::start();
        let ran = wbgen(&format!("{} {flags}", witness::TARGET));
        let seen = witness.finish();
        Ok((ran.if_flawless()?, seen))
    })
}

#[test]
#[ignore = "scripts/test runs it"]
fn the_witness_counts_what_wbgen_reports_in_the_shares_of_the_mix() {
    let load = "--rate 12000 --mix spec97 --duration 3s --warmup 0 --files 2000 --fill sparse";
    let (ran, seen) = witnessed(load);
    assert_eq!(ran.count("scheduled"), 36_000);
    assert_eq!(calls_by_number(seen.calls), ran.calls());
    for (op, share) in wbgen("mix show spec97").0["ops"].as_object().unwrap() {
        let points = 100.0 * (ran.ok(op) as f64 / 36_000.0 - share.as_f64().unwrap());
        assert!(points.abs() <= 0.1, "{op} is {points} points off");
    }
    // Set-up moves a few bytes of its own.
    for (op, seen_bytes) in [("read", seen.bytes_read), ("write", seen.bytes_written)] {
        let bytes = ran.trial()["ops"][op]["bytes"].as_u64().unwrap();
        assert!((bytes..bytes + 65_536).contains(&seen_bytes), "{op}: {bytes}, {seen_bytes}");
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn large_transfers_among_small_calls_count_as_the_witness_counts_them() {
    for io in ["uring", "epoll"] {
        let mix = "--mix read:2,write:1,getattr:2 --io-size 1MiB --file-size 16MiB --files 50";
        let load =
            "--rate max --depth 16 --connections 2 --duration 300ms --warmup 0 --fill sparse";
        let (ran, seen) = witnessed(&format!("{mix} {load} --io {io}"));
        assert_eq!(calls_by_number(seen.calls), ran.calls());
        for (op, seen_bytes) in [("read", seen.bytes_read), ("write", seen.bytes_written)] {
            let bytes = ran.trial()["ops"][op]["bytes"].as_u64().unwrap();
            assert_eq!((bytes, seen_bytes >> 20), (ran.ok(op) << 20, ran.ok(op)), "{op} on {io}");
        }
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn check_has_no_advice_for_the_witness_or_the_built_in_server_and_the_runs_are_ok() {
    let (_witness, _server) = (Witness::start(), built_in_server("127.0.0.1:7010"));
    for target in [witness::TARGET, "nfs://127.0.0.1:7010/export"] {
        assert_eq!(check_then_run(target), "");
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_wrong_host_or_port_ends_within_seconds() {
    from_script("SCRATCH_DIR");
    assert_refused("", "no-such-host.invalid:/export", &["no-such-host.invalid"]);
    assert_refused("", "192.0.2.9:/export", &["192.0.2.9"]);
    // These take calls and never answer, as behind a firewall that drops them.
    let _mute =
        (TcpListener::bind("127.0.0.1:7000").unwrap(), UdpSocket::bind("127.0.0.1:7000").unwrap());
    for transport in TRANSPORTS {
        let target = format!("127.0.0.1:/export --transport {transport}");
        assert_refused("", &target, &["portmapper", "--nfs-port"]);
        assert_refused("", &format!("{target} --nfs-port 7001 --mount-port 7001"), &["7001"]);
        assert_refused("", &format!("{target} --nfs-port 7000 --mount-port 7000"), &["7000"]);
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn libnfs_copies_and_lists_files_on_the_built_in_server() {
    let server = built_in_server("127.0.0.1:111");
    let capture = Capture::start("lo", "127.0.0.1");
    let (scratch, export) = (from_script("SCRATCH_DIR"), "nfs://127.0.0.1/export");
    sh(&format!(
        "cd {scratch}; head -c 3000001 /dev/zero >big; : >empty
         nfs-cp big {export}/big; nfs-cp {export}/big back; cmp big back
         for n in $(seq 150); do nfs-cp empty {export}/file-$n; done"
    ));
    let listing = sh(&format!("nfs-ls {export}"));
    let listed =
        listing.lines().map(|line| line.split_whitespace().skip(4).collect::<Vec<_>>().join(" "));
    let mut listed: Vec<_> = listed.filter(|entry| !entry.ends_with('.')).collect();
    let mut made: Vec<_> =
        (1..=150).map(|n| format!("0 file-{n}")).chain(["3000001 big".into()]).collect();
    listed.sort();
    made.sort();
    assert_eq!(listed, made);
    let calls = calls_by_number(server.core().calls().into_values());
    assert!(calls["readdirplus"] > 1, "the listing took one page");
    capture.finish().assert_well_formed(&calls);
}

#[test]
#[ignore = "scripts/test runs it"]
fn rpcinfo_finds_the_built_in_server() {
    let _server = built_in_server("127.0.0.1:111");
    for probe in ["-t 127.0.0.1 100003 3", "-u 127.0.0.1 100003 3", "-T tcp 127.0.0.1 100005 3"] {
        assert!(sh(&format!("rpcinfo {probe}")).contains("ready and waiting"), "{probe}");
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn tshark_reads_every_procedure_of_the_built_in_server() {
    let _server = built_in_server("127.0.0.1:111");
    for transport in TRANSPORTS {
        repeat_if_disturbed(|| {
            let capture = Capture::start("lo", "127.0.0.1");
            let mix = every_procedure();
            let ran = wbgen(&format!(
                "127.0.0.1:/x {LIGHT_LOAD} --transport {transport} --mix {mix} --cleanup"
            ))
            .if_flawless()?;
            assert_eq!(ran.calls().len(), 22);
            capture.finish().assert_well_formed(&ran.calls());
            Ok(())
        });
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn tshark_does_notice_a_malformed_call() {
    let (server, capture) = (built_in_server("127.0.0.1:2049"), Capture::start("lo", "127.0.0.1"));
    let mut call = Vec::new();
    CallHeader::new(nfs3::PROGRAM, &Credential::None).put(&mut call, 1, Op::Read as u32);
    nfs3::Call::Read { file: &[1; 32], offset: 0, bytes: 1 }.put(&mut call, |_| {});
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.send_to(&call[..call.len() - 4], server.address()).unwrap();
    assert_eq!(capture.finish().malformed.len(), 1);
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_server_on_every_address_answers_udp_from_the_one_that_was_asked() {
    for (listen, from, asked) in [
        ("0.0.0.0:2049", "127.0.0.1:0", "127.0.0.2:2049"),
        ("[::]:2049", "127.0.0.1:0", "127.0.0.2:2049"),
        ("[::]:2049", "[::1]:0", "[::1]:2049"),
    ] {
        let (_server, socket) = (built_in_server(listen), UdpSocket::bind(from).unwrap());
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        let mut null = Vec::new();
        CallHeader::new(nfs3::PROGRAM, &Credential::None).put(&mut null, 1, Op::Null as u32);
        // A burst, so that some replies leave together.
        (0..100).for_each(|_| _ = socket.send_to(&null, asked).unwrap());
        for _ in 0..100 {
            assert_eq!(socket.recv_from(&mut [0; 100]).unwrap(), (24, asked.parse().unwrap()));
        }
    }
}
