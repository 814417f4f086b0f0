//! Beside Linux's server with TLS, as `LINUX_WITH=tls scripts/with-linux` starts it.

use std::collections::BTreeMap;

use crate::certificates::{Authority, EXPIRED, VALID};
use crate::scripts::{KernelCounts, from_script, guest};
use crate::support::*;

const HOST: &str = "198.51.100.2";
const VERSIONS: [&str; 2] = ["3", "4.1"];
/// The server is emulated.
const PATIENT: &str = "--warmup 0 --timeout 60s --connections 1 --verify";
const SPEC97: &str = "--mix spec97 --files 40 --rate max --depth 4 --duration 1s";
const LARGE: &str = "--mix read:1,write:1 --io-size 1MiB --file-size 1MiB --files 2 --rate max \
                     --depth 2 --duration 1s";

fn file(name: &str) -> String {
    format!("{}/{name}", from_script("TLS_DIR"))
}

fn with_tls() -> String {
    format!("--tls --tls-ca {}", file("ca.pem"))
}

/// Each export that demands TLS, with the flags for it.
fn exports() -> [String; 2] {
    let identity = format!("--tls-cert {} --tls-key {}", file("client.pem"), file("client.key"));
    [
        format!("{HOST}:/tls {}", with_tls()),
        format!("nfs://{HOST}/mtls?xprtsec=mtls --tls-ca {} {identity}", file("ca.pem")),
    ]
}

/// The NULL calls and the COMPOUNDs of version 4.
fn calls_of_4() -> [u64; 2] {
    let line = guest("grep '^proc4 ' /proc/net/rpc/nfsd");
    let counts = Vec::from_iter(line.split_whitespace().skip(2).map(|it| it.parse().unwrap()));
    counts.try_into().unwrap()
}

/// Requires that no call fails, and that the kernel counts those that wbgen does, probes and all.
#[track_caller]
fn counted_alike(prefix: &str, words: &str, version: &str) -> Ran {
    repeat_if_disturbed(|| {
        let (before, before_4) = (KernelCounts::read(), calls_of_4());
        let end = output(prefix, &format!("{words} --nfs-version {version} --json -"));
        let message = String::from_utf8_lossy(&end.stderr);
        assert!(matches!(end.status.code(), Some(0 | 3)), "{words}: {message}");
        let ran = Ran(serde_json::from_slice(&end.stdout).unwrap()).if_flawless()?;
        let (mut ours, mut theirs) = (ran.calls(), calls_by_number(before.calls_since()));
        if version != "3" {
            let by_kind = |[null, all]: [u64; 2]| {
                BTreeMap::from([("null".into(), null), ("compound".into(), all)])
            };
            assert_eq!(theirs, Calls::new());
            let after = calls_of_4();
            theirs = by_kind([0, 1].map(|at| after[at] - before_4[at]));
            ours = by_kind([ours["null"], ours.values().sum::<u64>() - ours["null"]]);
        }
        // A renewal that is under way when its connection ends takes its probe with it.
        if !prefix.is_empty() {
            assert!(theirs.remove("null") <= ours.remove("null"));
        }
        assert_eq!(theirs, ours, "{words}");
        assert!(ran.trial()["protocol"]["tls_cipher"].is_string());
        Ok(ran)
    })
}

#[test]
#[ignore = "scripts/test runs it"]
fn verified_loads_have_no_failed_call_and_the_kernel_counts_the_same_calls() {
    for (export, io) in exports().iter().zip(["uring", "epoll"]) {
        for (load, version) in [SPEC97, LARGE].iter().flat_map(|it| VERSIONS.map(|v| (it, v))) {
            let ran = counted_alike("", &format!("{export} {load} {PATIENT} --io {io}"), version);
            assert_eq!(ran.0["facts"]["max_write_bytes"], 1 << 20);
        }
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn connections_are_renewed_with_no_call_sent_twice() {
    for version in VERSIONS {
        let words = format!("{} {LARGE} {PATIENT}", exports()[0]);
        let ran = counted_alike("env WBGEN_TEST_KEY_RECORDS=64", &words, version);
        assert_eq!(ran.count("retransmitted"), 0);
        assert_no_incident_but_stalls(ran.trial());
        // Any transfer wears a key out, and no more than two leave after that.
        assert!(ran.calls()["null"] >= 2 + ran.count("ok") / 4, "{:?}", ran.calls());
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_connection_that_is_cut_under_load_is_made_again() {
    let reads = || guest("busybox awk '/^io / { print $2 }' /proc/net/rpc/nfsd");
    let load = "--mix read:3,write:1 --io-size 32k --file-size 64k --files 4 --rate max --depth 8";
    for (export, version) in exports().iter().zip(VERSIONS) {
        let words = format!("{export} {load} {PATIENT} --duration 3s --nfs-version {version}");
        repeat_if_disturbed(|| {
            let before = reads();
            let ran = std::thread::scope(|scope| {
                let run = scope.spawn(|| wbgen(&words));
                wait_until("the load reads", || run.is_finished() || reads() != before);
                guest("ss -K state established sport = :2049");
                run.join().unwrap().if_flawless()
            })?;
            let incidents = ran.trial()["incidents"].to_string();
            let was_cut = incidents.contains("reconnected") && ran.count("retransmitted") > 0;
            if was_cut { Ok(()) } else { Err(Disturbance(format!("it came late: {incidents}"))) }
        });
    }
}

#[track_caller]
fn refused(words: &str, hints: &[&str]) {
    let end = output("", &format!("{words} {SPEC97}"));
    let message = String::from_utf8_lossy(&end.stderr);
    println!("wbgen {words}\n{message}");
    assert_eq!(end.status.code(), Some(1));
    hints.iter().for_each(|hint| assert!(message.contains(hint), "{hint:?} is missing"));
}

#[test]
#[ignore = "scripts/test runs it"]
fn an_export_that_demands_tls_or_a_certificate_gets_that_advice() {
    for version in VERSIONS {
        refused(&format!("{HOST}:/tls --nfs-version {version}"), &["may demand it", "give --tls,"]);
        refused(
            &format!("{HOST}:/mtls {} --nfs-version {version}", with_tls()),
            &["give --tls-cert"],
        );
    }
    let stranger = Authority::new("stranger", VALID).sign("client", VALID).concat();
    std::fs::write(file("stranger.pem"), stranger).unwrap();
    let words = format!("{HOST}:/mtls {} --tls-cert {}", with_tls(), file("stranger.pem"));
    refused(&format!("{words} --nfs-version 4.1"), &["client certificate"]);
}

/// tlshd reads its certificate for each handshake. Dropping this brings the usual one back.
struct OtherCertificate;

impl OtherCertificate {
    fn install([certificate, key]: [String; 2]) -> OtherCertificate {
        guest(&format!(
            "cd /run/wbgen; cp -p server.pem usual.pem; cp -p server.key usual.key
             echo '{certificate}' >server.pem; echo '{key}' >server.key"
        ));
        OtherCertificate
    }
}

impl Drop for OtherCertificate {
    fn drop(&mut self) {
        guest("cd /run/wbgen; mv usual.pem server.pem; mv usual.key server.key");
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn an_expired_a_misnamed_and_an_unknown_certificate_are_refused() {
    let authority = Authority::new("other", VALID);
    std::fs::write(file("other.pem"), authority.certificate()).unwrap();
    let trusting_other = format!("{HOST}:/tls --tls --tls-ca {}", file("other.pem"));
    refused(&trusting_other, &["unknown authority", "--tls-ca"]);
    let misnamed = format!("{} --tls-name filer --nfs-version 4.1", exports()[0]);
    refused(&misnamed, &["not for filer", "server.wbgen.test, 198.51.100.2"]);
    let _expired = OtherCertificate::install(authority.sign(HOST, EXPIRED));
    refused(&trusting_other, &["expired at 2002-01-01"]);
}
