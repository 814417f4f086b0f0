//! Servers that lack a procedure or bend one: unfs3, rclone, nfsserve, and Ganesha's options.

use std::time::{Duration, Instant};

use serde_json::Value;
use wbgen::data::{Fill, Op, Setup, Transport};
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::{ErrorRule, Faults, StaleListing};

use crate::advice::flags_in;
use crate::support::*;

const LOAD: &str = "--rate 400 --duration 1s --warmup 0 --timeout 30s --json -";
const SMALL: &str = "--files 100 --file-size 16KiB";

/// The saved trial of a run that is not refused.
fn trial_of(filer: &Filer, flags: &str) -> Value {
    let (code, json, message) = filer.spawn(&format!("{LOAD} {flags}")).end();
    assert!(matches!(code, Some(0 | 3)), "{message}");
    serde_json::from_str::<Value>(&json).unwrap()["trials"][0].take()
}

#[track_caller]
fn assert_every_call_succeeds(filer: &Filer, flags: &str) {
    let trial = trial_of(filer, flags);
    assert_eq!(trial["counts"]["ok"], 400, "{flags}: {}", trial["reasons"]);
}

/// `check`, and a run before its long build, both refuse with flags that then work.
fn advice_leads_to_a_run(faults: Faults, flags: &str, cause: &str, advised: &str) {
    let filer = Filer::with(faults);
    let (code, _, message) = filer.spawn(&format!("check {SMALL} {flags}")).end();
    let words = message.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(code == Some(1) && words.contains(cause), "{message}");
    assert_eq!((&*flags_in(&message), filer.paths()), (advised, vec![]));

    let (code, _, message) = filer.spawn(&format!("{LOAD} --files 5000 {flags}")).end();
    assert_eq!((code, &*flags_in(&message)), (Some(1), advised));
    assert_eq!(filer.paths(), ["wbgen", MARKER], "nothing is built");
    assert_every_call_succeeds(&filer, &format!("{SMALL} {flags} {advised}"));
}

#[test]
fn missing_procedures_are_named_with_the_flags_that_work() {
    advice_leads_to_a_run(
        Faults { unavailable: vec![Op::Commit], ..failing(Op::Readdirplus, Status::NOTSUPP) },
        "--mix spec97",
        "COMMIT (PROC_UNAVAIL), READDIRPLUS (NFS3ERR_NOTSUPP)",
        "--set ops.readdirplus=0 --set ops.commit=0",
    );
}

#[test]
fn an_export_without_symlinks_takes_any_mix_that_needs_none() {
    let faults = failing(Op::Symlink, Status::ACCES);
    let filer = Filer::with(faults.clone());
    assert_every_call_succeeds(&filer, &format!("{SMALL} --mix getattr:1"));
    assert_eq!(filer.calls_seen(Op::Symlink), 0);
    assert_refused(filer.read(), "SYMLINK of wbgen/set-", "no symlinks. Add --set ops.readlink=0");
    advice_leads_to_a_run(
        faults,
        "--mix spec97",
        "SYMLINK (NFS3ERR_ACCES)",
        "--set ops.readlink=0",
    );
}

#[test]
fn a_mix_without_its_links_is_balanced_again() {
    advice_leads_to_a_run(
        Faults { unavailable: vec![Op::Link], ..Faults::default() },
        "--mix link:1,remove:1,getattr:1",
        "LINK (PROC_UNAVAIL)",
        "--set ops.link=0 --balance",
    );
}

#[test]
fn a_volume_that_takes_no_mode_gets_sizes() {
    let faults = Faults { no_mode_in_setattr: true, ..Faults::default() };
    let flags = "--mix getattr:1,setattr:1";
    let reasons = &trial_of(&Filer::with(faults.clone()), &format!("{SMALL} {flags}"))["reasons"];
    assert!(reasons.to_string().contains("--set setattr.truncate=100%"), "{reasons}");
    advice_leads_to_a_run(faults, flags, "SETATTR of a mode", "--set setattr.truncate=100%");
}

#[test]
fn a_server_that_takes_less_over_udp_than_it_says_is_served_by_io_size() {
    let faults = Faults { max_datagram_bytes: Some(8800), ..Faults::default() };
    let flags = "--transport udp --mix write:1,getattr:1";
    let filer = Filer::with(faults.clone());
    let (code, _, message) = filer.spawn(&format!("{LOAD} {SMALL} {flags}")).end();
    assert!(code == Some(1) && message.contains("--io-size"), "{message}");
    advice_leads_to_a_run(faults, flags, "over UDP", "--io-size 8KiB");
}

#[test]
fn a_load_whose_procedure_is_missing_says_so() {
    let filer = Filer::with(Faults { unavailable: vec![Op::Commit], ..Faults::default() });
    let trial = trial_of(&filer, &format!("{SMALL} --mix write:1,commit:1"));
    let reasons = trial["reasons"].to_string();
    assert!(reasons.contains("does not do COMMIT; add --set ops.commit=0"), "{reasons}");
}

#[test]
fn a_listing_that_our_own_changes_void_starts_again() {
    let stale_listing = Some(StaleListing::Refused);
    for list in ["readdir", "readdirplus"] {
        let filer = Filer::with(Faults { stale_listing, ..Faults::default() });
        let set = "--files 1500 --file-size 0 --set tree.depth=1";
        assert_every_call_succeeds(&filer, &format!("{set} --mix {list}:50,create:25,remove:25"));
        let op = if list == "readdir" { Op::Readdir } else { Op::Readdirplus };
        assert!(filer.0.core().calls()[op] + 20 < filer.calls_seen(op), "too few were refused");
    }
}

#[test]
fn clean_removes_and_counts_each_file_once_however_listings_go() {
    for faults in [
        Faults { stale_listing: Some(StaleListing::Restarted), ..Faults::default() },
        Faults { readdir_ignores_cookies: true, ..Faults::default() },
    ] {
        let filer = Filer::sound();
        filer.0.lock().plant_file(MARKER);
        for (dir, files) in [100, 4000, 1000, 2500].into_iter().enumerate() {
            let dir = format!("wbgen/set-data-0123456789abcdef/d{dir:08x}");
            (0..files).for_each(|at| filer.0.lock().plant_file(&format!("{dir}/f{at:08x}")));
        }
        filer.set(faults);
        let cleaned = filer.clean().unwrap();
        assert_eq!((cleaned.files, cleaned.dirs, filer.paths()), (7600, 6, vec![]));
        assert_eq!(filer.calls_seen(Op::Remove), 7600 + 2, "with the lock and the marker");
    }
}

#[test]
fn sparse_files_get_their_size_apart_where_create_takes_none() {
    let filer = Filer::with(Faults { no_size_in_create: true, ..Faults::default() });
    filer.read_with(&Setup { fill: Some(Fill::Sparse), ..filer.setup() }).unwrap();
    assert_eq!(filer.listing().iter().filter(|line| line.ends_with(" f 4096")).count(), 200);
    assert_eq!(filer.calls_seen(Op::Write), 0);
}

#[test]
fn a_read_only_export_that_shows_no_room_is_called_read_only() {
    let errors = vec![ErrorRule::read_only()];
    let filer = Filer::with(Faults { errors, full_fsstat: true, ..Faults::default() });
    assert_refused(filer.read(), "NFS3ERR_ROFS", "read-write");
}

#[test]
fn a_user_whom_the_server_does_not_know_is_told_so() {
    let filer = Filer::with(Faults { only_known_user: Some(7), ..Faults::default() });
    for transport in [Transport::Tcp, Transport::Udp] {
        let as_user = |uid| Setup { uid: Some(uid), transport, ..filer.setup() };
        assert_refused(filer.read_with(&as_user(8)), "AUTH_TOOWEAK", "whom the server knows");
        filer.read_with(&as_user(7)).unwrap();
    }
}

#[test]
fn the_advice_on_folders_names_one_that_wbgen_takes() {
    let filer = Filer::with(Faults { writable_only_by: Some(7), ..Faults::default() });
    let inside = |dir: &str| Setup { dir: dir.into(), uid: Some(8), ..filer.setup() };
    filer.0.lock().plant_file("pub/theirs");
    assert_refused(filer.read_with(&inside("wbgen")), "NFS3ERR_ACCES", "--dir pub/wbgen");
    filer.heal();
    assert_refused(filer.read_with(&inside("pub")), "did not make it", "--dir pub/wbgen");
    filer.read_with(&inside("pub/wbgen")).unwrap();
}

#[test]
fn check_waits_only_once_for_a_server_that_dies() {
    let mut filer = Filer::with(failing(Op::Mkdir, Status::JUKEBOX));
    let check = filer.spawn(&format!("check {SMALL}"));
    wait_until("it tries its rights", || filer.calls_seen(Op::Mkdir) > 0);
    filer.0.stop();
    let began = Instant::now();
    let (code, _, message) = check.end();
    assert!(code == Some(1) && message.contains("stopped answering"), "{message}");
    assert!(began.elapsed() < Duration::from_secs(55), "two waits take 60 s");
}
