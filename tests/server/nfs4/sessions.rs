//! Client ids, sessions, slots and leases.

use wbgen::data::{Op, Opcode};
use wbgen::proto::nfs4::{Call, ClientId, ClientRole, Dialect, Limits, LoneCall, Sequence, Status};
use wbgen::testing::faulty_server::Faults;

use super::client::*;
use crate::client::at;

#[test]
fn a_client_ends_once_it_has_no_session_and_no_open_file() {
    let mut client = Client::ready(Faults::default());
    let (file, stateid) = client.create("f").unwrap();
    assert_eq!(client.error(Call::ReclaimComplete), Some(Status::COMPLETE_ALREADY));
    let end = LoneCall::DestroyClientid(client.id.id);
    assert_eq!(client.lone(end).err(), Some(Status::CLIENTID_BUSY));
    client.lone(LoneCall::DestroySession(client.next.session)).unwrap();
    assert_eq!(client.error(Call::Renew), Some(Status::BADSESSION));
    assert_eq!(client.lone(end).err(), Some(Status::CLIENTID_BUSY));

    let (session, _) = client.new_session(LIMITS).unwrap();
    client.call(Call::Close { file: &file, stateid }).unwrap();
    // Nobody can close a file that has been removed.
    client.create("g").unwrap();
    client.call(Call::Remove(at(&client.root.clone(), "g"))).unwrap();
    client.lone(LoneCall::DestroySession(session)).unwrap();
    client.lone(end).unwrap();
    assert_eq!(client.lone(end).err(), Some(Status::STALE_CLIENTID));
    let (census, calls) = (client.server.core().census(), client.server.core().calls());
    assert_eq!((census.now, census.most), (held(0, 0, 0), held(1, 1, 1)));
    assert_eq!([Opcode::Open, Opcode::Putfh].map(|opcode| census.operations[opcode]), [2, 4]);
    assert_eq!([Op::Create, Op::Close, Op::Remove].map(|op| calls[op]), [2, 1, 1]);
}

#[test]
fn a_restarted_client_loses_its_state_when_its_new_id_is_confirmed() {
    let mut client = Client::ready(Faults::default());
    client.create("f").unwrap();
    let (old_id, old_session) = (client.id, client.next);
    assert_eq!(client.identify(b"one", 1), old_id);
    let replaced = client.identify(b"one", 2);
    assert_ne!(client.identify(b"one", 2).id, replaced.id);
    client.call(Call::Renew).unwrap();
    assert_eq!(client.held(), held(2, 1, 1));
    client.new_session(LIMITS).unwrap();
    assert_eq!(client.held(), held(1, 1, 0));
    assert_eq!(client.create("g").err(), Some(Status::GRACE), "RECLAIM_COMPLETE comes first");
    client.next = old_session;
    assert_eq!(client.error(Call::Renew), Some(Status::BADSESSION));
}

#[test]
fn create_session_answers_a_retry_from_its_cache() {
    let mut client = Client::of(Faults::default());
    let id = client.identify(b"one", 1);
    let first = client.new_session(LIMITS).unwrap();
    assert_eq!((first.1.slots, first.1.operations, first.1.cached_reply_bytes), (64, 32, 1024));
    client.id = id;
    assert_eq!((client.new_session(LIMITS), client.held()), (Ok(first), held(1, 1, 0)));
    client.id = ClientId { sequence: id.sequence + 2, ..id };
    assert_eq!(client.new_session(LIMITS), Err(Status::SEQ_MISORDERED));
}

#[test]
fn a_slot_runs_each_call_once() {
    let mut client = Client::ready(Faults::default());
    let (root, (file, stateid)) = (client.root.clone(), client.create("f").unwrap());
    let reading = args(DIALECT, client.next, read(&file, stateid));
    client.send(&reading).unwrap();
    assert_eq!(client.send(&reading).err(), Some(Status::RETRY_UNCACHED_REP));

    let removal = args(DIALECT, client.next, Call::Remove(at(&root, "f")));
    client.send(&removal).unwrap();
    let first = client.reply.clone();
    client.send(&removal).unwrap();
    assert_eq!(client.reply[4..], first[4..]);

    let next = client.next;
    for (sequence, error) in [
        (Sequence { number: next.number + 1, ..next }, Some(Status::SEQ_MISORDERED)),
        (Sequence { number: next.number - 2, ..next }, Some(Status::SEQ_MISORDERED)),
        (Sequence { number: 0, slot: 63, ..next }, Some(Status::SEQ_MISORDERED)),
        (Sequence { number: 1, slot: 63, ..next }, None),
        (Sequence { number: 1, slot: 64, ..next }, Some(Status::BADSLOT)),
        (next, None),
    ] {
        client.next = sequence;
        assert_eq!(client.error(Call::Renew), error, "{sequence:?}");
    }
}

#[test]
fn the_limits_of_a_session_are_kept() {
    let mut client = Client::ready(Faults::default());
    let (file, stateid) = client.create("f").unwrap();
    client.call(write(&file, stateid, 1 << 20)).unwrap();
    client.call(read(&file, stateid)).unwrap();
    let small = Limits {
        call_bytes: 999,
        reply_bytes: 999,
        cached_reply_bytes: 99,
        operations: 6,
        slots: 1,
    };
    assert_eq!(client.new_session(small).unwrap().1, small);
    assert_eq!(client.error(write(&file, stateid, 999)), Some(Status::REQ_TOO_BIG));
    assert_eq!(client.error(read(&file, stateid)), Some(Status::REP_TOO_BIG));
    assert_eq!(client.open(&file, true), Err(Status::REP_TOO_BIG_TO_CACHE));
    assert_eq!(client.walk("/a/b/c"), Err(Status::TOO_MANY_OPS));
    assert_eq!(client.new_session(Limits { reply_bytes: 9, ..small }), Err(Status::TOOSMALL));
}

#[test]
fn operations_out_of_place_are_refused() {
    let mut client = Client::ready(Faults::default());
    let sequence = args(DIALECT, client.next, Call::Renew)[12..].to_vec();
    let bind = [words(&[41]), client.next.session.to_vec(), words(&[3, 0])].concat();
    for (operation, status) in [
        (sequence, Status::SEQUENCE_POS),
        (bind.clone(), Status::NOT_ONLY_OP),
        (words(&[Opcode::Getfh as u32]), Status::NOFILEHANDLE),
        (words(&[Opcode::Putfh as u32, 32]), Status::BADXDR),
        (putfh(b"odd"), Status::BADHANDLE),
        // LOCK; and ALLOCATE, which 4.1 does not know.
        (words(&[12]), Status::NOTSUPP),
        (words(&[59]), Status::OP_ILLEGAL),
    ] {
        assert_eq!(client.raw(&[operation]), Err(status));
    }
    client.post(&[words(&[0, 1, 1]), bind].concat());
    assert!(client.reply.ends_with(&[&client.next.session[..], &words(&[1, 0])].concat()));
    assert_eq!(client.send(&words(&[0, 1, 1, 24])).err(), Some(Status::OP_NOT_IN_SESSION));
    assert_eq!(client.send(&words(&[0, 1, 2, 57, 0, 0, 24])).err(), Some(Status::NOT_ONLY_OP));
    for (minor_version, is_served) in [(0, false), (2, true), (3, false)] {
        let renewal = args(Dialect { minor_version, ..DIALECT }, client.next, Call::Renew);
        assert_eq!(
            client.send(&renewal).err(),
            (!is_served).then_some(Status::MINOR_VERS_MISMATCH)
        );
    }
}

#[test]
fn a_lease_lasts_90_seconds_from_the_latest_call() {
    let mut client = Client::ready(Faults::default());
    client.create("left open").unwrap();
    client.start(b"two", 1);
    for others in [1, 0] {
        client.now_ns += 90 * SECOND_NS;
        client.call(Call::Renew).unwrap();
        assert_eq!(client.held(), held(1 + others, 1 + others, others));
    }
    client.now_ns += 91 * SECOND_NS;
    assert_eq!(client.error(Call::Renew), Some(Status::BADSESSION));
    assert_eq!(client.new_session(LIMITS), Err(Status::STALE_CLIENTID));
    assert_eq!(client.held(), held(0, 0, 0));
}

#[test]
fn clients_and_sessions_are_bounded() {
    let mut client = Client::ready(Faults::default());
    let greedy = Limits { cached_reply_bytes: u32::MAX, ..LIMITS };
    assert_eq!((0..3000).find_map(|_| client.new_session(greedy).err()), Some(Status::NOSPC));
    let mut identify = |n: u32| {
        client
            .lone(LoneCall::ExchangeId {
                role: ClientRole::WithoutPnfs,
                owner: &n.to_be_bytes(),
                verifier: 0,
            })
            .err()
    };
    assert_eq!((0..140_000).find_map(&mut identify), Some(Status::DELAY));
    client.now_ns += 91 * SECOND_NS;
    client.start(b"later", 1);
    assert_eq!(client.held(), held(1, 1, 0));
}
