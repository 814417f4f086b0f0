//! Each fault of version 4 really strikes, and the referee sees each fault of a client.

use std::time::Duration;

use wbgen::data::{Op, Transport};
use wbgen::proto::nfs4::{self, Call, Dialect, Done, Sequence, Stateid, Status};
use wbgen::proto::rpc::Refusal;
use wbgen::proto::{mount, nfs3, portmap};
use wbgen::testing::faulty_server::{ClientFaults, ErrorRule, Faults, FaultyServer};

use super::client::*;

fn with(set: impl FnOnce(&mut Faults)) -> Faults {
    let mut faults = Faults::default();
    set(&mut faults);
    faults
}

#[test]
fn an_injected_error_advances_the_slot_and_a_delayed_sequence_does_not() {
    let mut client = Client::ready(Faults::default());
    let (file, stateid) = client.create("f").unwrap();
    for (faults, status, step) in [
        (
            with(|f| f.errors = vec![ErrorRule::any_call(nfs3::Status::JUKEBOX, 1.0)]),
            Status::DELAY,
            1,
        ),
        (with(|f| f.errors = vec![ErrorRule::out_of_space()]), Status::NOSPC, 1),
        (
            with(|f| f.errors = vec![ErrorRule::any_call(nfs3::Status::STALE, 1.0)]),
            Status::STALE,
            1,
        ),
        (with(|f| f.unavailable = vec![Op::Write]), Status::NOTSUPP, 1),
        (with(|f| f.writable_only_by = Some(7)), Status::ACCESS, 1),
        (with(|f| f.delay_sequence = 1.0), Status::DELAY, 0),
    ] {
        client.server.faults = faults;
        let number = client.next.number;
        assert_eq!(client.error(write(&file, stateid, 9)), Some(status));
        assert_eq!(client.next.number, number + step);
    }
    assert_eq!(client.server.core().walk()[0].size_bytes, 0);
    client.server.faults = with(|f| (f.short_transfer_bytes, f.squash_root) = (Some(4), true));
    let result = client.call(write(&file, stateid, 9)).unwrap().result;
    assert!(matches!(result, Some(Done::Write { bytes: 4, .. })));
    client.create("g").unwrap();
    assert_eq!(client.server.core().walk()[1].uid, 65_534);
    assert_eq!(client.server.calls()[Op::Write], 7);
    assert_eq!(client.server.client_faults(), ClientFaults::default());
}

#[test]
fn slots_and_sessions_can_be_scarce() {
    let mut client = Client::ready(with(|f| {
        (f.slots_per_session, f.max_sessions) = (Some(8), Some(2));
        (f.target_slots, f.target_slots_from_ns) = (Some(2), 100);
    }));
    assert_eq!(client.new_session(LIMITS).unwrap().1.slots, 8);
    assert_eq!(client.new_session(LIMITS), Err(Status::NOSPC));
    for (now_ns, target) in [(99, 7), (100, 1)] {
        client.now_ns = now_ns;
        let told = client.call(Call::Renew).unwrap().sequenced.unwrap();
        assert_eq!((told.highest_slot, told.target_highest_slot), (7, target));
    }
}

#[test]
fn sessions_die_and_leases_expire() {
    let mut client = Client::ready(with(|f| {
        (f.kill_sessions_at_ns, f.expire_leases_at_ns) = (vec![10], vec![20]);
    }));
    let (file, stateid) = client.create("f").unwrap();
    client.now_ns = 10;
    assert_eq!(
        (client.error(Call::Renew), client.held()),
        (Some(Status::BADSESSION), held(1, 0, 1))
    );
    (0..2).for_each(|_| _ = client.new_session(LIMITS).unwrap());
    client.call(read(&file, stateid)).unwrap();
    client.server.faults.kill_session = 1.0;
    assert_eq!(
        (client.error(Call::Renew), client.held()),
        (Some(Status::BADSESSION), held(1, 1, 1))
    );
    client.now_ns = 20;
    assert_eq!(client.new_session(LIMITS), Err(Status::STALE_CLIENTID));

    client.server.faults = with(|f| f.lease_s = Some(1));
    client.start(b"one", 1);
    assert_eq!(client.error(read(&file, stateid)), Some(Status::BAD_STATEID));
    assert_eq!(client.server.core().census().bad_stateids.outlived, 1);
    client.now_ns += 2 * SECOND_NS;
    assert_eq!(client.error(Call::Renew), Some(Status::BADSESSION));
    assert_eq!(client.server.client_faults(), ClientFaults::default());
}

#[test]
fn a_reboot_drops_all_state_and_starts_a_grace_period() {
    let mut client = Client::ready(with(|f| f.grace = Duration::from_secs(5)));
    let file = &client.create("f").unwrap().0;
    client.server.core().restart(None);
    assert_eq!(
        (client.error(Call::Renew), client.held()),
        (Some(Status::BADSESSION), held(0, 0, 0))
    );
    client.start(b"one", 1);
    assert_eq!(client.open(file, true), Err(Status::GRACE));
    assert_eq!(client.error(read(file, Stateid::ANONYMOUS)), Some(Status::GRACE));
    client.walk("/").unwrap();
    client.now_ns = 5 * SECOND_NS;
    client.open(file, true).unwrap();
    client.server.faults.no_anonymous_stateid = true;
    assert_eq!(client.error(read(file, Stateid::ANONYMOUS)), Some(Status::BAD_STATEID));
}

#[test]
fn only_the_pseudo_path_mounts() {
    let mut client = Client::ready(with(|f| f.exports = Some(vec![b"/export".to_vec()])));
    let root = Ok(client.root.clone());
    assert_eq!([client.walk("/export"), client.walk("/a/b")], [root.clone(), Err(Status::NOENT)]);
    client.server.faults.pseudo_path = Some(b"/a/b".to_vec());
    assert_eq!([client.walk("/export"), client.walk("/a/b")], [Err(Status::NOENT), root]);
    let file = client.create("f").unwrap().0;
    assert_eq!([client.walk("/a/f"), client.walk("/a/b/f")], [Err(Status::NOENT), Ok(file)]);
}

#[test]
fn versions_can_be_switched_off() {
    let mut client = Client::ready(with(|f| f.newest_minor_version = Some(1)));
    let renewal = args(Dialect { minor_version: 2, ..DIALECT }, client.next, Call::Renew);
    assert_eq!(client.send(&renewal).err(), Some(Status::MINOR_VERS_MISMATCH));

    let server = FaultyServer::start(Faults::default()).unwrap();
    let mut client = crate::client::Client::over(Transport::Tcp, server.address());
    for (faults, on, off) in [
        (with(|f| f.no_nfs4 = true), nfs3::PROGRAM, nfs4::PROGRAM),
        (with(|f| f.no_nfs3 = true), nfs4::PROGRAM, nfs3::PROGRAM),
    ] {
        server.lock().faults = faults;
        let mismatch = Refusal::ProgramMismatch { low: on.version, high: on.version };
        assert_eq!([on, off].map(|it| client.rpc(it, 0, &[]).err()), [None, Some(mismatch)]);
        let ports = [on, off].map(|program| {
            let args = portmap::getport_args(program, portmap::PROTOCOL_TCP);
            portmap::getport_result(&mut client.rpc(portmap::PORTMAP, 3, &args).unwrap()).unwrap()
        });
        assert_eq!(ports, [Some(server.address().port()), None]);
    }
    assert_eq!(client.rpc(mount::PROGRAM, 0, &[]).err(), Some(Refusal::ProgramUnavailable));
}

#[test]
fn a_patient_client_commits_no_fault() {
    let mut client = Client::ready(Faults::default());
    let first = args(DIALECT, client.next, Call::Walk { path: b"/" });
    client.server.faults = with(|f| f.lose_reply = 1.0);
    client.post(&first);
    client.server.faults = with(|f| {
        (f.delay_reply, f.delay) = (1.0, Duration::from_secs(1));
        f.drop_copies_of_running_calls = true;
    });
    assert_eq!(client.send(&first).err(), Some(Status::RETRY_UNCACHED_REP));
    assert_eq!(client.send(&first).err(), Some(Status::DELAY), "the first copy still runs");
    client.now_ns = SECOND_NS;
    client.call(Call::Renew).unwrap();
    assert_eq!(client.send(&first).err(), Some(Status::SEQ_MISORDERED), "a copy that came late");
    assert_eq!(client.server.client_faults(), ClientFaults::default());
}

#[test]
fn the_referee_counts_each_fault_of_a_client() {
    let mut client = Client::ready(Faults::default());
    let (file, stateid) = &client.create("f").unwrap();
    (0..2).for_each(|_| _ = client.call(Call::Close { file, stateid: *stateid }));
    _ = client.call(read(file, *stateid));
    client.next.number -= 1;
    _ = client.call(Call::Renew);
    for (slot, number) in [(1, 5), (64, 1)] {
        client.post(&args(DIALECT, Sequence { slot, number, ..client.next }, Call::Renew));
    }
    client.server.faults = with(|f| (f.delay_reply, f.delay) = (1.0, Duration::from_secs(1)));
    (0..2).for_each(|_| _ = client.call(Call::Renew));
    let each_once = ClientFaults {
        reused_slots: 1,
        misordered: 1,
        bad_slots: 1,
        changed_retries: 1,
        bad_stateids: 1,
        bad_closes: 1,
    };
    assert_eq!(client.server.client_faults(), each_once);
}
