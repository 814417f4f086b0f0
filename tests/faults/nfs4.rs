//! Version 4 on real sockets: its set-up, every command, and what it leaves on the server.

use std::net::Ipv4Addr;

use rustix::process::Signal;
use serde_json::Value;
use wbgen::data::*;
use wbgen::proto::nfs3::Status;
use wbgen::server::Held;
use wbgen::testing::faulty_server::{ClientFaults, Faults};
use wbgen::workload::Workload;

use crate::support::*;

const SMALL: &str = "--files 40 --file-size 4KiB --fill sparse --timeout 30s --threads 1";
const BRIEF: &str = "--rate 200 --duration 300ms --warmup 0";

fn in_4_1(setup: Setup) -> Setup {
    Setup { nfs_version: Some(NfsVersion::V4_1), ..setup }
}

fn every_operation() -> Workload {
    workload(&Op::MIXABLE.iter().map(|op| format!("{op}:1")).collect::<Vec<_>>().join(","))
}

#[track_caller]
fn assert_tidy(filer: &Filer) {
    assert_eq!(filer.0.core().census().now, Held::default());
    assert_eq!(filer.0.lock().client_faults(), ClientFaults::default());
}

/// The exit code, and all that was printed with its lines joined.
fn printed(run: Running) -> (Option<i32>, String) {
    let (code, out, err) = run.end();
    (code, (out + &err).split_whitespace().collect::<Vec<_>>().join(" "))
}

/// Runs the binary, which may come to any verdict.
#[track_caller]
fn result(filer: &Filer, words: &str) -> (Value, String) {
    let (code, json, text) = filer.spawn(&format!("{words} --json -")).end();
    assert!(matches!(code, Some(0 | 3)), "{words}: {text}");
    assert_tidy(filer);
    (serde_json::from_str(&json).unwrap(), text)
}

#[test]
fn each_failure_of_set_up_has_its_cause_and_remedy() {
    let sound = Faults::default;
    let only = |minor| Faults { newest_minor_version: Some(minor), ..sound() };
    let at = |path: &str| Faults { pseudo_path: Some(path.into()), ..sound() };
    let no_room = || Faults { max_sessions: Some(0), ..sound() };
    let strict = || Faults { no_anonymous_stateid: true, ..sound() };
    let cases = [
        (Faults { no_nfs4: true, ..sound() }, "4.1", 1, ["not offer NFS version 4.1", "version 3"]),
        (only(0), "4.1", 1, ["not offer NFS version 4.1", "give --nfs-version 3."]),
        (only(1), "4.2", 1, ["not offer NFS version 4.2", "--nfs-version 4.1"]),
        (at("/"), "4.1", 1, ["no folder /export", "pseudo path"]),
        (at("/vol"), "4.1", 1, ["no folder /export", "pseudo path"]),
        (no_room(), "4.1", 1, ["CREATE_SESSION", "no room for another session"]),
        (
            strict(),
            "4.1 --stateid anonymous --fill data",
            1,
            ["BAD_STATEID", "Leave out --stateid"],
        ),
        (strict(), "4.1 --stateid anonymous --fill sparse", 3, ["BAD_STATEID", "out --stateid"]),
        (sound(), "3 --mix open:1,close:1", 2, ["version 3 lacks", "--nfs-version 4.1"]),
        (sound(), "4.1 --transport udp", 2, ["TCP only", "--nfs-version 3"]),
    ];
    for (faults, flags, code, hints) in cases {
        let filer = Filer::with(faults);
        let words = format!("{BRIEF} --files 20 --file-size 4KiB --nfs-version {flags}");
        let (exit, text) = printed(filer.spawn(&words));
        assert!(exit == Some(code) && hints.iter().all(|it| text.contains(it)), "{flags}: {text}");
        let held = filer.0.core().census().now;
        assert_eq!(held, Held::default(), "{flags}: {text}");
    }
}

#[test]
fn what_only_version_4_has_is_refused_where_version_3_is_the_default() {
    for flags in ["--mix open:1,close:1", "--stateid anonymous", "--open-files 5"] {
        let filer = Filer::sound();
        let (code, text) = printed(filer.spawn(&format!("{BRIEF} {flags}")));
        assert!(code == Some(1) && text.contains("Give --nfs-version 4.1"), "{flags}: {text}");
        assert_eq!(filer.paths(), [""; 0]);
    }
}

#[test]
fn set_up_says_that_it_waits_for_a_busy_server() {
    let filer = Filer::with(failing(Op::Create, Status::JUKEBOX));
    let mut client = Client::open(&in_4_1(filer.setup()), &workload("read:1")).unwrap();
    let notices = client.notices.clone();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("it is said", || notices.0.lock().unwrap().contains("NFS4ERR_DELAY"));
            filer.set(Faults::default());
        });
        client.flawless_trial();
    });
}

#[test]
fn a_server_that_wants_reserved_ports_gets_them_or_says_so() {
    let filer = Filer::with(Faults { reserved_ports_only: true, ..Faults::default() });
    let mut command = std::process::Command::new("env");
    if rustix::process::geteuid().is_root() {
        filer.read_with(&in_4_1(filer.setup())).unwrap();
        let without = ["--bounding-set=-net_bind_service", "--inh-caps=-net_bind_service"];
        command.arg("setpriv").args(without);
    }
    command.arg(env!("CARGO_BIN_EXE_wbgen")).arg(filer.0.target());
    let end = command.args(format!("--nfs-version 4.1 {BRIEF} {SMALL}").split(' ')).output();
    let text = String::from_utf8(end.unwrap().stderr).unwrap();
    // In most containers anyone may bind any port.
    let first_open_port = std::fs::read_to_string("/proc/sys/net/ipv4/ip_unprivileged_port_start");
    let is_refused = first_open_port.is_ok_and(|port| port.trim() == "1024");
    assert_eq!(text.contains("CAP_NET_BIND_SERVICE"), is_refused, "{text}");
    assert_tidy(&filer);
}

#[test]
fn a_server_without_version_3_gets_4_1_with_a_notice_also_among_several() {
    let filers = [Filer::sound(), Filer::with(Faults { no_nfs3: true, ..Faults::default() })];
    let targets = filers.iter().map(|filer| filer.0.target().parse().unwrap()).collect();
    let both = Setup { targets, ..light_setup("127.0.0.1", "/export") };
    for (setup, notice) in [(filers[1].setup(), "using 4.1"), (both, "all exports get")] {
        let mut client = Client::open(&setup, &every_procedure()).unwrap();
        let trial = client.flawless_trial();
        assert_eq!(
            trial.sessions.unwrap().clients,
            2 * trial.rows.of(Dimension::Export).len().max(1) as u64
        );
        assert!(client.notices.0.lock().unwrap().contains(notice));
        drop(client);
        filers.iter().for_each(assert_tidy);
    }
}

#[test]
fn udp_to_a_server_that_has_only_version_4_gets_the_way_there() {
    let filer = Filer::with(Faults { no_nfs3: true, ..Faults::default() });
    let setup = Setup { transport: Transport::Udp, ..filer.setup() };
    let opened = Client::open(&setup, &every_procedure());
    assert_refused(opened, "no NFS version 3", "leave out --transport udp");
}

#[test]
fn our_count_of_calls_and_operations_is_the_servers() {
    on_each_link(&[Transport::Tcp], |filer, setup| {
        let setup = Setup { open_files: Some(4), ..in_4_1(setup) };
        let mut client = Client::open(&setup, &every_operation()).unwrap();
        assert_eq!(client.flawless_trial().ops.len(), Op::MIXABLE.len());
        assert!(client.rig.clean().unwrap().files >= 200);
        client.rig.close();
        let WireCounts { mut calls, operations } = client.rig.calls();
        // The bytes of version 4 do not tell them apart.
        calls[Op::Remove] += std::mem::take(&mut calls[Op::Rmdir]);
        assert_eq!(calls, filer.0.lock().calls());
        assert_eq!(operations, filer.0.core().census().operations);
        assert_eq!(filer.paths(), [""; 0]);
        assert_tidy(&filer);
    });
}

#[test]
fn a_build_and_a_load_come_through_cuts_delays_and_dead_sessions() {
    on_each_link(&[Transport::Tcp], |filer, setup| {
        let mut client = Client::open(&in_4_1(setup), &workload("read:1,write:1")).unwrap();
        let (cut_connection, delay_sequence, kill_session) = (0.005, 0.02, 0.005);
        filer.set(Faults { cut_connection, delay_sequence, kill_session, ..Faults::default() });
        client.flawless_trial();
        assert_eq!(filer.listing().iter().filter(|line| line.ends_with(" f 4096")).count(), 200);
        drop(client);
        assert_tidy(&filer);
    });
}

#[test]
fn a_restart_under_load_is_reported_and_the_next_trial_is_flawless() {
    let mut filer = Filer::sound();
    let mut client = Client::open(&in_4_1(filer.setup()), &workload("read:1,write:1")).unwrap();
    let (trial, ()) = client.during(|stage| {
        filer.0.restart().unwrap();
        stage.await_successes(200);
    });
    assert_flawless(&trial);
    assert_eq!(trial.sessions.unwrap().clients_lost, 2);
    client.flawless_trial();
    drop(client);
    assert_tidy(&filer);
}

#[test]
fn leases_that_run_out_between_trials_cost_nothing() {
    let filer = Filer::sound();
    let mut client = Client::open(&in_4_1(filer.setup()), &workload("read:1")).unwrap();
    client.flawless_trial();
    filer.0.core().expire_leases();
    assert_eq!(client.flawless_trial().sessions.unwrap().clients_lost, 0);
    filer.0.core().expire_leases();
    assert_eq!(client.rig.clean().unwrap().files, 200);
    drop(client);
    assert_tidy(&filer);
}

#[test]
fn each_address_has_client_ids_of_its_own() {
    let first = Filer::sound();
    let second = Filer(first.0.another_node(Ipv4Addr::new(127, 0, 0, 2)).unwrap());
    let hosts = vec!["127.0.0.1".into(), "127.0.0.2".into()];
    let target = Some(Target { hosts, export: "/export".into() });
    let setup = Setup { target, ..in_4_1(first.setup()) };
    let trial = Client::open(&setup, &every_operation()).unwrap().flawless_trial();
    assert_eq!(trial.sessions.unwrap().clients, 4);
    assert!(
        trial.rows.of(Dimension::Address).iter().all(|row| row.counts.ok > 50),
        "{:?}",
        trial.rows.of(Dimension::Address)
    );
    [first, second].iter().for_each(assert_tidy);
}

#[test]
fn an_interrupt_during_the_build_or_the_load_leaves_no_state() {
    for (faults, sign) in
        [(failing(Op::Write, Status::JUKEBOX), Op::Write), (Faults::default(), Op::Read)]
    {
        let filer = Filer::with(faults);
        let load = "--rate 200 --duration 100s --mix read:1 --files 50 --file-size 4KiB";
        let run = filer.spawn(&format!("--nfs-version 4.1 {load} --threads 1"));
        wait_until("files are open", || {
            filer.calls_seen(sign) > 5 && filer.0.core().census().now.opens > 5
        });
        run.signal(Signal::INT);
        assert_eq!(run.end().0, Some(130));
        assert_tidy(&filer);
        assert_eq!(filer.locks(), [""; 0]);
    }
}

#[test]
fn one_file_set_serves_both_versions_and_they_compare() {
    let filer = Filer::sound();
    let load = format!("{SMALL} {BRIEF} --mix read:1,lookup:1");
    let (three, _) = result(&filer, &load);
    let files = filer.listing();
    let (four, text) = result(&filer, &format!("{load} --nfs-version 4.2 --stateid anonymous"));
    assert!(text.contains("one COMPOUND") && text.contains("flatters"), "{text}");
    let [before, after] = [three, four].map(|it| it["calls"]["create"].as_u64().unwrap_or(0));
    assert!(before >= 40 && after < 5, "{before} and {after} files were made");

    let words = format!("compare {load} --factor nfs-version=3,4.1 --rounds 3 --max-latency 5s");
    let (_, text) = result(&filer, &words);
    assert!(text.contains("calls for open files"), "{text}");
    assert!(text.contains("4.1") && filer.calls_seen(Op::Open) > 0, "{text}");
    assert_eq!(filer.listing(), files);
}

#[test]
fn check_peak_and_clean_need_no_version_3() {
    let filer = Filer::with(Faults { no_nfs3: true, ..Faults::default() });
    let (checked, text) = result(&filer, "check --nfs-version 4.1 --files 40");
    assert!(checked["operations"]["open"].as_u64() > Some(0), "{text}");
    assert_eq!(filer.paths(), [""; 0]);

    let (peak, _) = result(&filer, &format!("peak --nfs-version 4.1 {SMALL} --budget 3s"));
    let trials = peak["trials"].as_array().unwrap();
    assert!(trials.iter().all(|it| it["counts"]["failed"] == 0 && it["sessions"].is_object()));
    assert!(!trials.is_empty() && !filer.paths().is_empty());

    result(&filer, "clean --nfs-version 4.1");
    assert_eq!(filer.paths(), [""; 0]);
}

#[test]
fn a_server_with_only_4_0_is_named_whichever_version_is_asked_for() {
    for flag in ["", "--nfs-version 3", "--nfs-version 4.1", "--nfs-version 4.2"] {
        let only_4_0 = Faults { no_nfs3: true, newest_minor_version: Some(0), ..Faults::default() };
        let (code, text) = printed(Filer::with(only_4_0).spawn(&format!("{BRIEF} {flag}")));
        assert!(code == Some(1) && text.contains("offers only NFS version 4.0"), "{flag}: {text}");
        assert!(!text.contains("--nfs-version"), "{text}");
    }
}
