//! Beside the Linux kernel's own server, as `scripts/with-knfsd` starts it.

use crate::capture::Capture;
use crate::export::{Export, cases_for_any_server};
use crate::scripts::{KernelCounts, guest};
use crate::support::*;

fn export() -> Export {
    let in_folder = |script: &str| guest(&format!("cd /srv; {script}"));
    Export { target: from_script("WBGEN_TARGET"), in_folder }
}

/// Frames that the tap device has had no room for, and datagrams that the guest has dropped.
fn losses() -> String {
    let at_tap = sh("awk '/tap0:/ { print $13 }' /proc/net/dev");
    at_tap + &guest("busybox awk '/^Udp: [0-9]/ { print $4 }' /proc/net/snmp")
}

/// Requires that the kernel counts the calls that wbgen does. A server that is held up loses
/// datagrams, and then counts fewer.
#[track_caller]
fn counted_alike(run: impl FnOnce() -> Result<Ran, Disturbance>) -> Result<Ran, Disturbance> {
    let (before, losses_before) = (KernelCounts::read(), losses());
    let ran = run()?;
    let (theirs, ours) = (calls_by_number(before.calls_since()), ran.calls());
    let is_fewer = theirs != ours && theirs.iter().all(|(op, count)| Some(count) <= ours.get(op));
    if is_fewer && ran.0["facts"]["transport"] == "udp" && losses() != losses_before {
        return Err(Disturbance(format!("datagrams were lost: {theirs:?} of {ours:?}")));
    }
    assert_eq!(theirs, ours, "over {}", ran.0["facts"]["transport"]);
    Ok(ran)
}

#[test]
#[ignore = "scripts/test runs it"]
fn spec97_has_no_failed_call_and_the_kernel_counts_the_same_calls() {
    for transport in TRANSPORTS {
        repeat_if_disturbed(|| {
            let capture = Capture::start("tap0", "192.0.2.2");
            let flags = format!("--mix spec97 --transport {transport} --cleanup");
            let ran = counted_alike(|| export().attempt("spec97", &flags))?;
            capture.finish().assert_well_formed(&ran.calls());
            Ok(())
        });
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn two_exports_take_one_load_and_the_kernel_counts_the_same_calls() {
    let both = format!("{} {} --dir both", export().target, from_script("SECOND_TARGET"));
    for transport in TRANSPORTS {
        let words = format!("{both} {LIGHT_LOAD} --mix spec97 --transport {transport}");
        let ran = repeat_if_disturbed(|| counted_alike(|| wbgen(&words).if_flawless()));
        let rows = ran.trial()["exports"].as_array().unwrap().iter();
        let rows = rows.map(|row| (row["files"].as_u64(), row["counts"]["ok"].as_u64()));
        assert!(rows.eq([(Some(100), Some(500)); 2]), "{}", ran.trial()["exports"]);
        assert_eq!(guest("ls /srv/both /mnt/both | grep -c ^set-"), "2\n");
    }
    wbgen(&format!("clean {both}"));
    assert_eq!(guest("ls /srv /mnt | grep both"), "");
}

cases_for_any_server!(export);

#[test]
#[ignore = "scripts/test runs it"]
fn root_works_as_the_squashed_user() {
    export().run("squashed", "--mix spec97");
    assert_eq!(guest("/usr/bin/find /srv/squashed -printf '%U\\n' | sort -u"), "65534\n");
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_wrong_export_or_a_missing_permission_ends_within_seconds() {
    let target = export().target;
    assert_refused("", "192.0.2.2:/nowhere", &["/nowhere", "/srv"]);
    assert_refused("", "192.0.2.9:/srv", &["192.0.2.9"]);
    let unprivileged = "setpriv --bounding-set=-net_bind_service --inh-caps=-net_bind_service";
    assert_refused(unprivileged, &target, &["CAP_NET_BIND_SERVICE", "insecure"]);
    guest("mkdir -m 755 /srv/roots");
    assert_refused("", &format!("{target}/roots"), &["--uid"]);
}

#[test]
#[ignore = "scripts/test runs it"]
fn the_locks_of_256_exports_all_beat_from_reserved_ports() {
    guest("mkdir -p -m 777 /srv/many; cd /srv/many; mkdir -m 777 $(busybox seq 256)");
    let targets = String::from_iter((1..=256).map(|it| format!(" {}/many/{it}", export().target)));
    for version in ["3", "4.1"] {
        let load = "--mix access:1 --files 512 --file-size 0 --rate 512 --duration 5s --warmup 0";
        let ran = wbgen(&format!("{targets} {load} --nfs-version {version} --timeout 30s"));
        assert_eq!(ran.trial()["counts"]["failed"], 0);
        assert!(ran.calls()["setattr"] >= 2 * 256, "{:?}", ran.calls());
        assert_eq!(guest("/usr/bin/find /srv/many -name 'lock-*'"), "");
    }
    guest("rm -r /srv/many");
}
