//! RDMA against Linux's server, over Soft-RoCE. wbgen runs inside the guest of `scripts/with-linux`.

use std::collections::BTreeMap;
use std::sync::Once;

use serde_json::Value;
use wbgen::data::Opcode;

use crate::scripts::{KernelCounts, guest};
use crate::support::*;

const CLIENT: &str = "203.0.113.1";
const SERVER: &str = "203.0.113.2";
const VERSIONS: [&str; 2] = ["3", "4.1"];
const PATIENT: &str = "--warmup 0 --timeout 60s --verify";
const SPEC97: &str = "--rate 150 --duration 2s --files 50";

/// Soft-RoCE hands packets for its own device over directly, where nothing can see or stop them. So
/// the two ends get a device each, and rules that send their packets across the cable between.
const CABLE: &str = "set -e; [ -e /sys/class/net/near ] && exit
    ip link add near mtu 9000 type veth peer name far mtu 9000
    echo 1 >/proc/sys/net/ipv4/conf/all/accept_local
    join() {
        ip addr add $2/24 dev $1; ip link set $1 up; rdma link add rxe_$1 type rxe netdev $1
        ip rule add pref 1 iif $1 lookup local
    }
    join near 203.0.113.1; join far 203.0.113.2
    ip rule add pref 2 to 203.0.113.2 lookup 2; ip route add default dev near src 203.0.113.1 table 2
    ip rule add pref 2 to 203.0.113.1 lookup 1; ip route add default dev far table 1
    ip rule add pref 3 lookup local; ip rule del pref 0";

fn command(words: &str) -> String {
    static LAID: Once = Once::new();
    LAID.call_once(|| _ = guest(CABLE));
    format!("timeout 300 /host{} {words}", env!("CARGO_BIN_EXE_wbgen"))
}

/// `beside` is a shell command that runs meanwhile.
fn run(flags: &str, beside: &str) -> Ran {
    let wbgen = command(&format!("{SERVER}:/srv --transport rdma {PATIENT} {flags} --json -"));
    let output = guest(&format!(
        "({beside}) >/run/beside.log 2>&1 & {wbgen} 2>/run/wbgen.log
         case $? in 0 | 3) ;; *) cat /run/wbgen.log ;; esac; kill $! 2>/dev/null; true"
    ));
    Ran(serde_json::from_str(&output).unwrap_or_else(|_| panic!("wbgen {flags}: {output}")))
}

fn operation_counts() -> Vec<u64> {
    let line = guest("grep ^proc4ops /proc/net/rpc/nfsd");
    line.split_whitespace().skip(2).map(|count| count.parse().unwrap()).collect()
}

/// A run with no failed call, which the server counts as wbgen does.
fn counted_run(version: &str, flags: &str) -> Result<Ran, Disturbance> {
    let (procedures, operations) = (KernelCounts::read(), operation_counts());
    let ran = run(&format!("--nfs-version {version} {flags}"), "true").if_flawless()?;
    assert_eq!(ran.trial()["protocol"]["transport"], "rdma");
    if version == "3" {
        assert_eq!(calls_by_number(procedures.calls_since()), ran.calls());
    } else {
        let since =
            operation_counts().into_iter().zip(operations).map(|(now, before)| now - before);
        let theirs = BTreeMap::from_iter((0..).zip(since).filter(|it| it.1 > 0));
        let ours: BTreeMap<Opcode, u64> =
            serde_json::from_value(ran.0["operations"].clone()).unwrap();
        let ours = ours.into_iter().map(|(opcode, count)| (opcode as u32, count));
        assert_eq!(theirs, BTreeMap::from_iter(ours.filter(|it| it.1 > 0)));
    }
    Ok(ran)
}

fn has_finding(ran: &Ran, kind: &str) -> Option<Value> {
    ran.trial()["findings"].as_array()?.iter().find(|it| it["kind"] == kind).cloned()
}

#[test]
#[ignore = "scripts/test runs it"]
fn spec97_is_verified_and_counted_alike_and_its_frames_are_well_formed() {
    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("rdma.pcap").display().to_string();
    let frames = |filter: &str| {
        let filter = format!("ip.src == {CLIENT} && ({filter})");
        sh(&format!("tshark -r {capture} -Y '{filter}' -T fields -e frame.number")).lines().count()
            as u64
    };
    command("");
    for version in VERSIONS {
        let ran = repeat_if_disturbed(|| {
            guest(
                "rm -f /run/dump.log /run/rdma.pcap
                 tcpdump -i near -U --immediate-mode -s 4400 -B 65536 -w /run/rdma.pcap udp port 4791 >/run/dump.log 2>&1 &
                 echo $! >/run/dump.pid; until grep -qs listening /run/dump.log; do kill -0 $! || exit; sleep 0.1; done",
            );
            let ran = counted_run(version, &format!("{SPEC97} --dir spec{version}"));
            let log = guest(
                "kill $(cat /run/dump.pid) && until grep -q dropped /run/dump.log; do sleep 0.1; done; cat /run/dump.log",
            );
            if log.contains("\n0 packets dropped by kernel") { ran } else { Err(Disturbance(log)) }
        });
        assert!(ran.ok("read") > 20 && ran.ok("write") > 10 && ran.ok("readdirplus") > 10);
        sh(&format!("guest base64 /run/rdma.pcap | base64 -d >{capture}"));
        // tshark takes the first RDMA Read of a chunk for all of it, and the server needs several for
        // a long WRITE. For the like reason it cannot judge the server's own frames.
        let in_parts =
            "infiniband.bth.opcode == 15 && (nfs.count3 > 16384 || nfs.write.data_length > 16384)";
        assert_eq!(
            frames(&format!("(_ws.malformed || _ws.expert.severity >= error) && !({in_parts})")),
            0
        );
        assert!(frames("nfs && rpc.msgtyp == 0") > ran.count("ok"));
        for chunks in ["reads_count", "writes_count", "reply_count"] {
            assert!(frames(&format!("rpcordma.{chunks} == 1")) > 0, "{chunks}");
        }
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn mebibytes_are_verified_and_counted_alike() {
    let flags = "--mix read:1,write:1 --io-size 1MiB --file-size 2MiB --files 4 --rate 8 --duration 2s --dir large";
    for version in VERSIONS {
        let ran = repeat_if_disturbed(|| counted_run(version, flags));
        for op in ["read", "write"] {
            let bytes = ran.trial()["ops"][op]["bytes"].as_u64().unwrap();
            assert_eq!(bytes, ran.ok(op) << 20, "{op} {}", ran.0["facts"]);
        }
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_depth_beyond_the_credits_is_named() {
    let ran = run(
        "--mix getattr:9,read:1 --io-size 1KiB --files 50 --rate max --depth 200 --connections 1 --duration 1s",
        "true",
    );
    assert!(ran.count("ok") > 0 && ran.count("failed") + ran.count("timed_out") == 0);
    assert_eq!(has_finding(&ran, "credit-wait").expect("the wait is named")["credits"], 64);
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_connection_that_is_cut_under_load_is_made_again() {
    // Packets vanish until the client's device gives up, with IBV_WC_RETRY_EXC_ERR.
    let silently =
        "dmesg -c; ip rule add pref 0 iif far ipproto udp blackhole; trap 'ip rule del pref 0' EXIT
        until dmesg | grep -q 'rxe_near.*status = 12'; do sleep 0.2; done; sleep 1";
    let with_its_device = "rdma link del rxe_far; rdma link add rxe_far type rxe netdev far";
    for (version, cut) in VERSIONS.into_iter().zip([silently, with_its_device]) {
        // Only the load reads so much.
        let beside = format!(
            "read_bytes() {{ awk '/^io/ {{ print $2 }}' /proc/net/rpc/nfsd; }}; before=$(read_bytes)
             until (($(read_bytes) > before + 200000)); do sleep 0.1; done; {cut}"
        );
        let flags = format!(
            "--nfs-version {version} --mix read:2,write:1,getattr:1 --io-size 16KiB --file-size 64KiB \
             --files 20 --rate 60 --duration 10s --dir cut"
        );
        repeat_if_disturbed(|| {
            let ran = run(&flags, &beside).if_flawless()?;
            let incidents = ran.trial()["incidents"].to_string();
            // A guest that stood still may have cut it too late.
            match incidents.contains("reconnected") {
                true => Ok(()),
                false => Err(Disturbance(guest("tail -3 /run/beside.log") + &incidents)),
            }
        });
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn check_names_what_is_missing() {
    let check = |prefix: &str, flags: &str, status: u8, hints: &[&str]| {
        let wbgen =
            command(&format!("check {SERVER}:/srv --transport rdma --mix null --rate 100 {flags}"));
        let output = guest(&format!("{prefix} {wbgen}; echo status $?"));
        let output = output.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(output.ends_with(&format!("status {status}")), "{output}");
        hints
            .iter()
            .for_each(|hint| assert!(output.contains(hint), "{hint:?} is missing: {output}"));
    };
    check("", "", 0, &["rxe_near", "RDMA verbs", ":20049"]);
    check("", "--nfs-port 20050", 1, &["20050 over RDMA", "listens for RDMA"]);
    // The root of a container of its own is not exempt from the limit.
    let limited = "ulimit -l 64; unshare -r";
    check(limited, "", 1, &["`ulimit -l` is 64", "memlock"]);
    let load =
        command(&format!("{SERVER}:/srv --transport rdma --nfs-version 4.1 --mix null --rate 100"));
    let output = guest(&format!("{limited} {load}; echo status $?"));
    assert!(output.contains("`ulimit -l`") && output.ends_with("status 1\n"), "{output}");
    let no_device = "unshare -m sh -c 'mount -t tmpfs none /dev/infiniband; exec \"$@\"' -";
    check(no_device, "", 1, &["no RDMA device", "/dev/infiniband"]);
}
