//! What real servers do, within the protocol, that a simple client would trip over.

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use wbgen::data::{AuthFlavor, IncidentKind, Op, Pace, Setup, Transport};
use wbgen::proto::nfs3::{Call, Status};
use wbgen::proto::rpc::{AUTH_NONE, Refusal};
use wbgen::testing::faulty_server::{ErrorRule, Faults};

use crate::support::*;

const KERBEROS: u32 = 390_003;

/// Builds, loads, adopts and cleans without a failed call.
fn takes_in_its_stride(faults: Faults) {
    on_each_link(&BOTH, |filer, setup| {
        filer.set(faults.clone());
        let mut client = Client::open(&setup, &every_procedure()).unwrap();
        client.flawless_trial();
        filer.assert_same_count(&mut client);
        filer.read_with(&setup).unwrap();
        let whole = filer.listing();
        assert_eq!(whole.iter().filter(|line| line.ends_with(" f 4096")).count(), 200);
        assert_eq!(whole.len(), 200 + 21 + 21 + 2);
        assert_eq!(filer.clean_with(&setup).unwrap().files, 221);
        assert_eq!(filer.paths(), [""; 0]);
    });
}

#[test]
fn handles_of_every_length_and_records_in_fragments() {
    takes_in_its_stride(Faults {
        varied_handles: true,
        fragment_bytes: Some(37),
        ..Faults::default()
    });
}

#[test]
fn replies_without_handles_or_attributes() {
    takes_in_its_stride(Faults {
        no_new_handles: true,
        no_listed_handles: true,
        no_attributes: true,
        ..Faults::default()
    });
}

#[test]
fn udp_replies_from_another_address_and_fsstat_of_zeros() {
    let udp_replies_from = Some(Ipv4Addr::new(127, 0, 0, 2).into());
    takes_in_its_stride(Faults { udp_replies_from, zero_fsstat: true, ..Faults::default() });
}

/// One directory, whose listing takes many pages.
fn flat_client(filer: &Filer) -> Client {
    let mut workload = workload("readdir:1,getattr:1");
    workload.set("tree.depth", "1").unwrap();
    workload.set("file.size", "0").unwrap();
    Client::open(&Setup { files: Some(3000), ..filer.setup() }, &workload).unwrap()
}

#[test]
fn listings_echo_the_verifier_and_do_without_readdirplus() {
    let filer = Filer::with(Faults { cookie_verifier: Some(77), ..Faults::default() });
    flat_client(&filer).flawless_trial();
    for errors in [vec![], failing(Op::Readdirplus, Status::NOTSUPP).errors] {
        filer.0.lock().faults.errors = errors;
        let mut again = flat_client(&filer);
        again.flawless_trial();
        assert_eq!(again.rig.calls().calls[Op::Create], 1, "only the lock is made");
    }
    assert_eq!(filer.clean().unwrap().files, 3000);
}

#[test]
fn a_listing_that_always_restarts_is_given_up() {
    let filer = Filer::sound();
    filer.read().unwrap();
    filer.set(failing(Op::Readdirplus, Status::BAD_COOKIE));
    let before = filer.calls_seen(Op::Readdirplus);
    assert_refused(filer.read(), "NFS3ERR_BAD_COOKIE", "log");
    assert_eq!(filer.calls_seen(Op::Readdirplus) - before, 5);
}

#[test]
fn short_transfers_are_finished_in_a_build_and_counted_as_they_are() {
    let filer = Filer::with(Faults { short_transfer_bytes: Some(1000), ..Faults::default() });
    let mut client = Client::open(&filer.setup(), &workload("read:1,write:1")).unwrap();
    let trial = client.flawless_trial();
    assert_eq!(trial.all.bytes, trial.all.counts.ok * 1000);
    assert_eq!(filer.calls_seen(Op::Write), 200 * 5 + trial.ops[&Op::Write].counts.ok);
    filer.0.lock().faults.short_transfer_bytes = Some(0);
    client.rig.close();
    assert_eq!(
        Client::open(&filer.setup(), &workload("read:1")).unwrap().flawless_trial().all.bytes,
        0
    );
}

#[test]
fn a_build_does_not_loop_on_empty_writes() {
    let filer = Filer::with(Faults { short_transfer_bytes: Some(0), ..Faults::default() });
    assert_refused(filer.read(), "WRITE of wbgen/set-", "free space");
}

#[test]
fn fsinfo_is_obeyed_and_clamped() {
    for (advertised, transport, expected) in [
        (64 << 20, Transport::Tcp, 1 << 20),
        (64 << 20, Transport::Udp, 32 << 10),
        (4096, Transport::Tcp, 4096),
    ] {
        let filer = Filer::with(Faults {
            advertised_transfer_bytes: Some(advertised),
            ..Faults::default()
        });
        let mut workload = workload("read:1,getattr:99");
        ["file.size", "read.size"].iter().for_each(|key| workload.set(key, "2MiB").unwrap());
        let setup = Setup { transport, files: Some(1), ..filer.setup() };
        let trial = Client::open(&setup, &workload).unwrap().flawless_trial();
        let reads = &trial.ops[&Op::Read];
        assert_eq!(reads.bytes, reads.counts.ok * expected);
        assert!(filer.calls_seen(Op::Write) >= (2 << 20) / expected);
    }
}

#[test]
fn set_up_waits_out_jukebox_under_new_xids() {
    let errors = vec![ErrorRule::any_call(Status::JUKEBOX, 0.2)];
    let filer = Filer::with(Faults { errors, replay_by_xid: true, ..Faults::default() });
    let mut client = Client::open(&filer.setup(), &workload("getattr:1")).unwrap();
    let counts = client.trial().unwrap().all.counts;
    assert!(counts.put_off > 0 && counts.jukebox == counts.failed);
    assert_eq!(client.rig.clean().unwrap().files, 200);
    filer.assert_same_count(&mut client);
}

#[test]
fn no_run_reuses_the_xids_of_an_earlier_one() {
    let filer = Filer::with(Faults { replay_by_xid: true, ..Faults::default() });
    let mut client = filer.read().unwrap();
    client.flawless_trial();
    client.rig.close();
    filer.read().unwrap();
    let came = filer.0.lock().calls();
    assert_eq!(filer.0.core().calls(), came, "every call was run");
}

#[test]
fn root_works_as_the_squashed_user_or_is_told_of_uid() {
    let filer =
        Filer::with(Faults { squash_root: true, writable_only_by: Some(7), ..Faults::default() });
    let as_user = |uid| Setup { uid: Some(uid), ..filer.setup() };
    assert_refused(filer.read_with(&as_user(0)), "MKDIR of wbgen failed", "65534");
    assert_refused(filer.read_with(&as_user(8)), "NFS3ERR_ACCES", "--uid");
    filer.read_with(&as_user(7)).unwrap();
    assert!(filer.0.core().walk().iter().all(|found| found.uid == 7));
}

#[test]
fn the_flavour_comes_from_mount() {
    let offering = |flavors: &[u32]| {
        Filer::with(Faults { auth_flavors: Some(flavors.into()), ..Faults::default() })
    };
    let filer = offering(&[KERBEROS, AUTH_NONE]);
    assert_eq!(filer.read().unwrap().rig.facts().auth, AuthFlavor::None);
    let insisting = Setup { auth: Some(AuthFlavor::Sys), ..filer.setup() };
    assert_refused(filer.read_with(&insisting), "AUTH_TOOWEAK", "--auth");
    assert_refused(offering(&[KERBEROS]).read(), "Kerberos", "sec=sys");
}

#[test]
fn a_refusal_after_mount_is_explained() {
    for (refusal, remedy) in [
        (Refusal::Auth(1), "sec=sys"),
        (Refusal::ProgramMismatch { low: 4, high: 4 }, "this version of NFS"),
        (Refusal::ProgramUnavailable, "--nfs-port and --transport"),
    ] {
        let filer = Filer::with(Faults { refuse_nfs: Some(refusal), ..Faults::default() });
        assert_refused(filer.read(), refusal.name(), remedy);
    }
}

#[test]
fn a_read_only_export_gets_no_file_set_and_takes_the_null_mix() {
    let filer = Filer::with(Faults { errors: vec![ErrorRule::read_only()], ..Faults::default() });
    assert_refused(filer.read(), "NFS3ERR_ROFS", "--existing");
    Client::open(&filer.setup(), &workload("null:1")).unwrap().flawless_trial();
}

#[test]
fn idle_connections_that_close_cost_no_call() {
    let close_when_idle = Some(Duration::from_millis(150));
    let filer = Filer::with(Faults { close_when_idle, ..Faults::default() });
    let mut client = Client::open(&filer.setup(), &workload("getattr:1")).unwrap();
    client.flawless_trial();
    wait_until("all connections are closed", || filer.0.connections() == 0);
    client.flawless_trial();
    assert_eq!(client.rig.clean().unwrap().files, 200);
}

#[test]
fn a_restart_between_trials_costs_no_call() {
    on_each_link(&BOTH, |mut filer, setup| {
        let mut client = Client::open(&setup, &every_procedure()).unwrap();
        client.flawless_trial();
        filer.0.restart().unwrap();
        client.flawless_trial();
    });
}

#[test]
fn a_deep_load_gets_a_connection_for_every_128_calls() {
    let filer = Filer::with(Faults { max_calls_per_connection: Some(128), ..Faults::default() });
    let ports = Arc::new(Mutex::new(std::collections::BTreeSet::new()));
    let seen = ports.clone();
    filer.0.core().watch(move |peer, call| {
        seen.lock().unwrap().extend((*call == Call::Null).then_some(peer.address.port()));
    });
    for (connections, expected) in [(None, 4), (Some(2), 2)] {
        let mut client =
            Client::open(&Setup { connections, ..filer.setup() }, &workload("null:1")).unwrap();
        client.pace = Pace::Closed { depth: 512 };
        assert_eq!(client.flawless_trial().connections, expected);
        assert_eq!(std::mem::take(&mut *ports.lock().unwrap()).len(), expected);
        assert_eq!(client.notices.0.lock().unwrap().contains("only 128 calls"), expected == 2);
    }
}

#[test]
fn connections_beyond_the_servers_limit_are_reported_and_their_calls_go_elsewhere() {
    let filer = Filer::with(Faults { max_connections: Some(8), ..Faults::default() });
    let setup = Setup { threads: Some(1), connections: Some(10), ..filer.setup() };
    let mut client = Client::open(&setup, &workload("null:1")).unwrap();
    let (trial, ()) = client.during(|stage| stage.await_successes(200));
    incident(&trial, IncidentKind::ConnectionLost, (0.0, trial.duration_s));
    assert_flawless(&trial);
}
