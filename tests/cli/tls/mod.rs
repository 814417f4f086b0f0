//! `--tls`, against the built-in server and a proxy in front of it.

mod certificates;
mod proxy;

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustls::crypto::ring::cipher_suite::{
    TLS13_AES_128_GCM_SHA256, TLS13_CHACHA20_POLY1305_SHA256,
};
use serde_json::Value;
use wbgen::data::{Op, Setup, Transport};
use wbgen::net::tls::{TlsClient, TlsServer};
use wbgen::net::{Endpoint, Event, dial, driver, probe_uring};
use wbgen::proto::nfs3;
use wbgen::server::{self, Options, Running};

use self::certificates::{Authority, EXPIRED, VALID};
use self::proxy::Quirk;
use crate::disturbances::assert_no_incident_but_stalls;
use crate::shell::{BRIEF, Shell};

const LARGE: &str = "--mix read:1,write:1,getattr:1 --io-size 1MiB --file-size 2MiB --files 8 \
                     --verify --rate max --depth 8 --warmup 0 --duration 500ms --timeout 60s";

/// A folder with `ca.pem`, and with `server.pem` and `client.pem`, which hold their keys too.
struct Site {
    shell: Shell,
    authority: Authority,
}

impl Site {
    fn new() -> Site {
        let site = Site { shell: Shell::new(), authority: Authority::new("ca", VALID) };
        site.write("ca.pem", &site.authority.certificate());
        site.write("server.pem", &site.authority.sign("127.0.0.1", VALID).concat());
        site.write("client.pem", &site.authority.sign("client", VALID).concat());
        site
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.shell.path(name), text).unwrap();
    }

    fn path(&self, name: &str) -> String {
        self.shell.path(name).to_str().unwrap().into()
    }

    fn options(&self, clients: Option<&str>) -> Options {
        let clients = clients.map(|name| self.path(name));
        let tls = TlsServer::from_files(&self.path("server.pem"), None, clients.as_deref());
        Options { tls: Some(tls.unwrap()), keeps_data: true, ..Options::default() }
    }

    fn serve(&self) -> Running {
        server::spawn(self.options(None)).unwrap()
    }

    /// The result of a run in which no call failed.
    #[track_caller]
    fn run(&self, line: &str) -> Value {
        let result = self.shell.run(&format!("{line} --json -")).measured().json();
        let counts = &result["trials"][0]["counts"];
        assert!(counts["ok"].as_u64() > Some(0), "{line}: {counts}");
        assert_eq!([&counts["failed"], &counts["timed_out"]], [0, 0], "{line}");
        result
    }

    /// Requires that the server got nothing but probes.
    #[track_caller]
    fn refused(&self, server: &Running, flags: &str, hints: &[&str]) {
        for version in ["", "--nfs-version 4.1"] {
            let line = format!("wbgen {} --tls {flags} {version} {BRIEF}", url(server));
            hints.iter().fold(self.shell.run(&line).exits(1), |ran, hint| ran.says(hint));
        }
        assert!(server.core().calls().iter().all(|(op, &calls)| op == Op::Null || calls == 0));
    }
}

fn url(server: &Running) -> String {
    format!("nfs://{}/", server.address())
}

fn back_ends() -> impl Iterator<Item = &'static str> {
    probe_uring().ok().map(|()| "uring").into_iter().chain(["epoll"])
}

#[test]
fn the_built_in_server_takes_tls_and_the_report_names_the_cipher() {
    let site = Site::new();
    let result = site.run(&format!("wbgen --tls {BRIEF}"));
    assert_eq!(result["trials"][0]["protocol"]["tls_cipher"], "AES-256-GCM");
    site.write("a.json", &result.to_string());
    site.shell.run("wbgen report a.json").measured().prints("over TCP with TLS (AES-256-GCM)");
    assert_eq!(site.run(&format!("wbgen {BRIEF}"))["facts"]["tls_cipher"], Value::Null);
}

#[test]
fn worn_keys_are_renewed_and_no_call_is_lost_or_sent_twice() {
    let site = Site::new();
    for (io, version) in back_ends().flat_map(|io| [(io, "3"), (io, "4.1")]) {
        // The delay keeps calls in flight whenever a connection is to change.
        let delay = Duration::from_millis(2);
        let server = server::spawn(Options { delay, ..site.options(None) }).unwrap();
        let flags =
            format!("--tls --tls-ca ca.pem --connections 1 --io {io} --nfs-version {version}");
        let result =
            site.run(&format!("WBGEN_TEST_KEY_RECORDS=100 wbgen {} {flags} {LARGE}", url(&server)));
        let trial = &result["trials"][0];
        assert_eq!(trial["counts"]["retransmitted"], 0);
        assert_no_incident_but_stalls(trial);
        let (ours, theirs) = (result["calls"].as_object().unwrap(), server.core().calls());
        for op in [Op::Read, Op::Write, Op::Getattr] {
            assert_eq!(ours[op.name()], theirs[op], "{op} {flags}");
        }
        // A transfer has 65 records. Past its limit, a connection only ends the calls in flight.
        let transfers = theirs[Op::Read].max(theirs[Op::Write]);
        assert!(theirs[Op::Null] >= transfers / 12, "{theirs:?}");
    }
}

#[test]
fn a_wrong_certificate_is_refused_with_its_cause() {
    let (site, stranger) = (Site::new(), Authority::new("stranger", VALID));
    for (signer, name, years, hints) in [
        (&site.authority, "127.0.0.1", EXPIRED, ["expired at 2002-01-01", "clock"]),
        (&site.authority, "127.0.0.1", [2999, 3000], ["not valid before 2999", "clock"]),
        (&site.authority, "other", VALID, ["not for 127.0.0.1: it names other", "--tls-name"]),
        (&stranger, "127.0.0.1", VALID, ["unknown authority", "--tls-ca"]),
        (&Authority::new("ca", VALID), "127.0.0.1", VALID, ["not its signature", "--tls-ca"]),
    ] {
        site.write("server.pem", &signer.sign(name, years).concat());
        site.refused(&site.serve(), "--tls-ca ca.pem", &hints);
    }
}

#[test]
fn the_name_is_the_targets_host_unless_one_is_given() {
    let site = Site::new();
    site.write("server.pem", &site.authority.sign("localhost", VALID).concat());
    let server = site.serve();
    site.refused(&server, "--tls-ca ca.pem --tls-name other", &["not for other"]);
    let (flags, port) = (format!("--tls --tls-ca ca.pem {BRIEF}"), server.address().port());
    site.run(&format!("wbgen nfs://localhost:{port}/ {flags}"));
    site.run(&format!("wbgen {} --tls-name localhost {flags}", url(&server)));
}

#[test]
fn a_server_that_is_its_own_authority_is_held_to_trust_name_and_dates() {
    let site = Site::new();
    let serve = |years| {
        let own = Authority::new("127.0.0.1", years);
        site.write("own.pem", &own.certificate());
        site.write("server.pem", &(own.certificate() + &own.key()));
        site.serve()
    };
    site.refused(&serve(EXPIRED), "--tls-ca own.pem", &["expired"]);
    let server = serve(VALID);
    site.refused(&server, "--tls-ca ca.pem", &["unknown authority"]);
    site.refused(&server, "--tls-ca own.pem --tls-name other", &["not for other"]);
    site.run(&format!("wbgen {} --tls --tls-ca own.pem {BRIEF}", url(&server)));
}

#[test]
fn nothing_falls_back_to_clear_text() {
    let (site, server) = (Site::new(), server::spawn(Options::default()).unwrap());
    let (url, port) = (url(&server), server.address().port());
    let line = format!("127.0.0.1:/ /mnt nfs port={port},xprtsec=tls 0 0");
    for targets in [format!("'{line}'"), format!("'{url}a?xprtsec=tls' {url}b")] {
        let run = |flags| site.shell.run(&format!("wbgen {targets} {flags} {BRIEF}"));
        run("--tls-ca ca.pem").exits(1).says("does not offer TLS");
        run("--transport udp").exits(2).says("TCP only");
    }
    site.shell.run(&format!("wbgen '{url}?xprtsec=mtls' {BRIEF}")).exits(2).says("--tls-cert");
    site.refused(&server, "--tls-ca ca.pem", &["does not offer TLS"]);
    site.refused(&server, "--tls-ca ca.pem --tls-at-once", &["leave out --tls-at-once"]);
}

#[test]
fn mutual_tls_needs_a_trusted_certificate_and_saves_no_key() {
    let site = Site::new();
    let server = server::spawn(site.options(Some("ca.pem"))).unwrap();
    site.write("stranger.pem", &Authority::new("x", VALID).sign("client", VALID).concat());
    site.refused(&server, "--tls-ca ca.pem", &["client certificate", "--tls-cert"]);
    site.refused(&server, "--tls-ca ca.pem --tls-cert stranger.pem", &["client certificate"]);
    for (flags, hint) in [
        ("--tls-ca none.pem", "No such file"),
        ("--tls-ca run.json", "no certificate"),
        ("--tls-ca ca.pem --tls-cert ca.pem", "no private key"),
        ("--tls-ca ca.pem --tls-cert client.pem --tls-key stranger.pem", "another certificate"),
    ] {
        site.refused(&server, flags, &[hint]);
    }
    let target = format!("'{}?xprtsec=mtls' --tls-ca ca.pem", url(&server));
    let over_the_key = format!("wbgen {target} --tls-cert client.pem --json client.pem {BRIEF}");
    site.shell.run(&over_the_key).exits(2).says("is an input");
    let result = site.run(&format!("wbgen {target} --tls-cert client.pem {BRIEF}")).to_string();
    assert!(
        site.shell.read("client.pem").lines().all(|line| line.len() < 9 || !result.contains(line))
    );
}

#[test]
fn a_proxy_may_send_tickets_update_its_keys_and_damage_a_record() {
    let site = Site::new();
    for (suite, cipher, quirk) in [
        (TLS13_AES_128_GCM_SHA256, "AES-128-GCM", Quirk::KeyUpdates),
        (TLS13_CHACHA20_POLY1305_SHA256, "ChaCha20-Poly1305", Quirk::Damage),
    ] {
        let server = site.serve();
        let proxy = proxy::start(&site.shell.read("server.pem"), suite, quirk, server.address());
        let target =
            format!("nfs://127.0.0.1:{}/?mountport={}", proxy.port, server.address().port());
        let load = "--mix read:1,write:1 --io-size 4k --file-size 8k --files 4 --verify --rate max \
                    --depth 1 --connections 1 --warmup 0 --duration 1s --timeout 60s";
        let line = format!("wbgen '{target}' --tls --tls-ca ca.pem {load}");
        site.shell.run(&line).exits(1).says("--tls-at-once");
        // A busy machine may need several runs for a hundred calls.
        let has_quirk = |result: &Value| result["trials"][0]["counts"]["ok"].as_u64() > Some(110);
        let mut results = (0..20).map(|_| site.run(&format!("{line} --tls-at-once")));
        let trial = &results.find(has_quirk).unwrap()["trials"][0];
        assert!(proxy.quirks.load(Relaxed) > 0);
        assert_eq!(trial["protocol"]["tls_cipher"], cipher);
        assert_eq!(trial["counts"]["retransmitted"] != 0, quirk == Quirk::Damage);
    }
}

#[test]
fn an_added_connection_is_checked_against_its_address() {
    let site = Site::new();
    let first = site.serve();
    let other = |name| {
        site.write("server.pem", &site.authority.sign(name, VALID).concat());
        let listen = "127.0.0.2:0".parse().unwrap();
        server::spawn(Options { listen, ..site.options(None) }).unwrap()
    };
    let (misnamed, sound) = (other("127.0.0.1"), other("127.0.0.2"));
    let setup = Setup { tls: true, tls_ca: Some(site.path("ca.pem")), ..Setup::default() };
    let tls = TlsClient::of(&setup, nfs3::PROGRAM, Default::default()).unwrap();
    let endpoint = Endpoint::new(first.address(), None, Transport::Tcp);
    let (began, patience) = (Instant::now(), Duration::from_secs(100));
    let channel = dial(endpoint).secured_by(tls.as_ref()).wait(patience, &|_| true, &|| false);
    let mut link = driver(Transport::Tcp).epoll_link(vec![channel.unwrap()], 1024).unwrap();
    [&misnamed, &sound].iter().for_each(|server| link.add_connection(server.address()));
    let mut opened = Vec::new();
    // A second probe shows that the first attempt was given up.
    while opened.is_empty() || misnamed.core().calls()[Op::Null] < 2 {
        assert!(began.elapsed() < patience, "{opened:?}");
        link.poll(Duration::from_millis(1)).unwrap();
        link.drain(&mut |at, event| opened.extend(matches!(event, Event::Opened).then_some(at)));
    }
    assert_eq!((opened, sound.core().calls()[Op::Null] > 0), (vec![2], true));
}

#[test]
fn a_comparison_says_what_the_client_spent() {
    let load = "--mix getattr:1 --files 20 --warmup 0 --duration 200ms --rounds 3";
    let site = Site::new();
    for (pace, hint) in [("--rate 500", "the mean latency"), ("--rate max --depth 8", "the rate")] {
        let ran = site.shell.run(&format!("wbgen compare --factor tls=false,true {pace} {load}"));
        let report = Vec::from_iter(ran.measured().stdout.split_whitespace()).join(" ");
        let (_, own) = report.split_once("cipher AES-256-GCM own cost").expect(&report);
        assert!(own.contains("for a call with TLS") && own.contains(hint), "{own}");
    }
}

#[test]
fn serve_says_how_to_trust_it() {
    let site = Site::new();
    let _server = site.shell.start("wbgen serve --listen 0 --tls >greeting");
    let began = Instant::now();
    let greeting = loop {
        match std::fs::read_to_string(site.shell.path("greeting")) {
            Ok(text) if text.ends_with(".pem\n") => break text,
            _ => assert!(began.elapsed() < Duration::from_secs(100)),
        }
        std::thread::sleep(Duration::from_millis(10));
    };
    let target = greeting.split('\'').nth(1).unwrap();
    let flags = greeting.split_once("for TLS add:").unwrap().1.trim();
    site.run(&format!("wbgen '{target}' {flags} {BRIEF}"));
}
