//! Beside NFS-Ganesha, as `scripts/with-ganesha` starts it.

use crate::capture::Capture;
use crate::support::*;

fn export() -> Export {
    let in_folder = |script: &str| sh(&format!("cd \"$EXPORT_DIR\"; {script}"));
    Export { target: from_script("WBGEN_TARGET"), in_folder }
}

#[test]
#[ignore = "scripts/test runs it"]
fn spec97_has_no_failed_call_and_no_malformed_frame() {
    for transport in TRANSPORTS {
        let capture = Capture::start("lo", "127.0.0.1");
        let ran =
            export().run("spec97", &format!("--mix spec97 --transport {transport} --cleanup"));
        ran.assert_every_call_succeeded();
        capture.finish().assert_well_formed(&ran.calls());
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
        export.run("six", &format!("--mix spec97 {flags}")).assert_every_call_succeeded();
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn every_procedure_succeeds() {
    export().every_procedure_succeeds();
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_second_run_reuses_the_files() {
    export().a_second_run_reuses_the_files();
}

#[test]
#[ignore = "scripts/test runs it"]
fn clean_leaves_what_strangers_made() {
    export().clean_leaves_what_strangers_made();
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
