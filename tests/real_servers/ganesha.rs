//! Beside NFS-Ganesha, as `scripts/with-ganesha` starts it.

use wbgen::data::Op;
use wbgen::workload::Workload;

use crate::capture::Capture;
use crate::export::{Export, cases_for_any_server};
use crate::support::*;

fn export() -> Export {
    let in_folder = |script: &str| sh(&format!("cd \"$EXPORT_DIR\"; {script}"));
    Export { target: from_script("WBGEN_TARGET"), in_folder }
}

#[test]
#[ignore = "scripts/test runs it"]
fn spec97_has_no_failed_call_and_no_malformed_frame() {
    for transport in TRANSPORTS {
        repeat_if_disturbed(|| {
            let capture = Capture::start("lo", "127.0.0.1");
            let flags = format!("--mix spec97 --transport {transport} --cleanup");
            let ran = export().attempt("spec97", &flags)?;
            capture.finish().assert_well_formed(&ran.calls());
            Ok(())
        });
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn spec97_runs_over_ipv6_and_on_epoll() {
    let export = Export { target: format!("[::1]:{}", from_script("EXPORT_DIR")), ..export() };
    for flags in [
        "--transport tcp",
        "--transport udp",
        "--transport tcp --io epoll",
        "--transport udp --io epoll",
    ] {
        export.run("six", &format!("--mix spec97 {flags}"));
    }
}

cases_for_any_server!(export);

#[test]
#[ignore = "scripts/test runs it"]
fn a_live_lock_holds_through_a_second_node_that_caches_its_attributes() {
    let (wbgen, target) = (env!("CARGO_BIN_EXE_wbgen"), export().target);
    let printed = sh(&format!(
        "sed 's/MNT_Port = 20048;/MNT_Port = 20059; NFS_Port = 2059;/' /run/ganesha.conf >/run/2.conf
        wait_for() {{ timeout 60 sh -c \"until $1; do sleep 0.1; done\"; }}
        ganesha.nfsd -F -f /run/2.conf -L /run/2.log -p /run/2.pid >/run/2.out 2>&1 &
        node=$!
        # The second node takes the first one's place in the portmapper.
        trap 'kill -KILL $node $run; ganesha-kill; ganesha-start' EXIT
        wait_for 'grep -qs \"SERVER INITIALIZED\" /run/2.log'
        first='{target} --dir nodes --nfs-port 2049 --mount-port 20048'
        second='{target} --dir nodes --nfs-port 2059 --mount-port 20059'
        load='--rate 20 --files 20 --mix getattr --warmup 0'
        {wbgen} $second $load --duration 100ms >/dev/null || test $? = 3
        {wbgen} $first $load --duration 100s >/dev/null 2>&1 &
        run=$!
        wait_for 'ls $EXPORT_DIR/nodes | grep -q lock-'
        {wbgen} clean $second 2>&1 || true"
    ));
    assert!(printed.contains("is using the folder"), "{printed}");
}

/// Runs `case` while the export has these options too.
fn with_export_options(options: &str, case: impl FnOnce()) {
    struct Restore;
    impl Drop for Restore {
        fn drop(&mut self) {
            sh("ganesha-kill; mv /run/usual.conf /run/ganesha.conf; ganesha-start");
        }
    }
    sh("cp /run/ganesha.conf /run/usual.conf");
    let _restore = Restore;
    sh(&format!(
        "ganesha-kill; sed -i 's/Export_Id = 1;/& {options}/' /run/ganesha.conf; ganesha-start"
    ));
    case();
}

#[test]
#[ignore = "scripts/test runs it"]
fn its_options_get_advice_that_works() {
    let target = format!("{} --dir options", export().target);
    with_export_options("DisableReaddirPlus = true; Manage_Gids = true;", || {
        assert_eq!(check_then_run(&target), "--set ops.readdirplus=0");
        assert_refused("", &format!("{target} --uid 4242"), &["whom the server knows"]);
    });
    with_export_options("UseCookieVerifier = true;", || {
        for list in ["readdir", "readdirplus"] {
            let set = "--files 1500 --file-size 0 --set tree.depth=1";
            let load = "--rate 500 --duration 2s --warmup 0 --timeout 30s --cleanup";
            let mix = format!("--mix {list}:50,create:25,remove:25");
            flawless(&format!("{target} {set} {load} {mix}"));
        }
    });
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_wrong_export_port_or_user_ends_within_seconds() {
    let target = export().target;
    assert_refused("", "127.0.0.1:/nowhere", &["/nowhere", &from_script("EXPORT_DIR")]);
    assert_refused("", &format!("{target} --nfs-port 2050"), &["2050"]);
    assert_refused("", &format!("{target} --nfs-port 111"), &["--nfs-port"]);
    assert_refused("", &format!("{target} --uid 4242 --gid 4242"), &["--uid"]);
}

#[test]
#[ignore = "scripts/test runs it"]
fn every_preset_has_no_failed_call_and_holds_its_shares() {
    for preset in Workload::presets() {
        let name = &preset.name;
        let set = match &**name {
            "database" => "--file-size 2MiB",
            "peer-to-peer" => "--files 60 --file-size 1MiB --io-size 32KiB",
            "sfs2008" => "--files 150",
            "randread" | "randwrite" => "--file-size 1MiB",
            "seqread" | "seqwrite" => "--file-size 1MiB --io-size 32KiB",
            "eda" | "ai-training" | "checkpoint" => {
                "--files 100 --file-size 32KiB --io-size 8KiB --arrival uniform"
            }
            _ => "--files 600",
        };
        let load = "--rate 1500 --duration 3s --warmup 0 --timeout 60s --cleanup";
        let ran = flawless(&format!("{} --dir preset --mix {name} {set} {load}", export().target));
        let miss =
            |(op, share): (Op, f64)| ran.ok(op.name()) as f64 / ran.count("ok") as f64 - share;
        let worst_points =
            preset.ops.into_iter().map(miss).fold(0.0, |worst, m| m.abs().max(worst)) * 100.0;
        println!("{name}: {} calls, shares within {worst_points:.3} points", ran.count("ok"));
        assert!(worst_points <= 0.1);
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn check_leaves_nothing_and_finds_a_user_without_rights() {
    let target = export().target;
    let checked = wbgen(&format!("check {target} --dir checked --files 100"));
    // The folder for the rights, and again with a set in it for the procedures.
    assert_eq!((checked.calls()["mkdir"], checked.calls()["rmdir"]), (3, 3));
    assert_eq!(sh("find \"$EXPORT_DIR\" -name 'checked*'"), "");

    export().run("checked", "--mix getattr");
    for dir in ["checked", "absent"] {
        let line = format!(
            "{} check {target} --dir {dir} --uid 4242 --gid 4242",
            env!("CARGO_BIN_EXE_wbgen")
        );
        let printed = sh(&format!("{line} || echo \"exit $?\""));
        assert!(
            printed.contains("not ready: see rights") && printed.ends_with("exit 1\n"),
            "{printed}"
        );
    }
}
