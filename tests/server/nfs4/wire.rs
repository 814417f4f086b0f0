//! COMPOUNDs behind real sockets, under the allocator's eye, and damaged.

use std::io::Write;
use std::net::TcpStream;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::data::Transport;
use wbgen::proto::nfs3::Page;
use wbgen::proto::nfs4::{
    self, Bitmap, Call, ClientRole, Done, LoneCall, NewObject, Sequence, SetAttrs, Stateid,
};
use wbgen::proto::rpc::Refusal;
use wbgen::proto::xdr::Reader;
use wbgen::server::{self, Options};
use wbgen::testing::faulty_server::Faults;

use super::client::*;
use crate::client::{at, connect, marked, peer, read_record};

fn session_on(stream: &mut TcpStream) -> Sequence {
    let mut ask = |call: LoneCall<'_>| {
        let mut args = Vec::new();
        call.put(&mut args, DIALECT);
        stream.write_all(&marked(&message(0, &args))).unwrap();
        read_record(stream).unwrap()
    };
    let reply =
        ask(LoneCall::ExchangeId { role: ClientRole::WithoutPnfs, owner: b"one", verifier: 1 });
    let Some(Done::ExchangeId(client, _)) = decode(&reply).result else { panic!("no client id") };
    let reply =
        ask(LoneCall::CreateSession { role: ClientRole::WithoutPnfs, client, limits: LIMITS });
    let Some(Done::CreateSession(session, _)) = decode(&reply).result else { panic!("no session") };
    Sequence { session, number: 1, slot: 0, highest_slot: 0 }
}

#[test]
fn what_follows_the_data_of_a_write_is_run_however_the_call_is_cut() {
    let server = server::spawn(Options::default()).unwrap();
    let mut old = crate::client::Client::over(Transport::Tcp, server.address());
    let file = &old.create(&server.core().root_handle(), "f").unwrap();
    let mut sequence = session_on(&mut connect(server.address()));
    // Any connection serves the session.
    let mut stream = connect(server.address());
    for bytes in [1, 7_999, 8_020, 8_190, 70_001, 1 << 20] {
        for fragment_bytes in [7, 300, 5_000, usize::MAX] {
            let call = message(1, &args(DIALECT, sequence, write(file, Stateid::ANONYMOUS, bytes)));
            let fragments =
                call.chunks(fragment_bytes).map(|it| [&words(&[it.len() as u32]), it].concat());
            stream.write_all(&fragments.chain([marked(&[])]).collect::<Vec<_>>().concat()).unwrap();
            let reply = read_record(&mut stream).unwrap();
            assert_eq!(decode(&reply).error, None);
            assert_eq!(decode(&reply).attrs.unwrap().values().size_bytes, Some(bytes.into()));
            sequence.number += 1;
        }
    }
}

#[test]
fn udp_has_version_3_alone() {
    let server = server::spawn(Options::default()).unwrap();
    let refusals = [Transport::Tcp, Transport::Udp].map(|transport| {
        crate::client::Client::over(transport, server.address()).rpc(nfs4::PROGRAM, 0, &[]).err()
    });
    assert_eq!(refusals, [None, Some(Refusal::ProgramMismatch { low: 3, high: 3 })]);
}

#[test]
fn the_common_calls_do_not_allocate_and_those_that_look_share_the_lock() {
    let mut client = Client::ready(Faults::default());
    let (file, stateid) = &client.create("f").unwrap();
    let getattr = Call::Getattr { object: file, attrs: Bitmap::FULL };
    let calls =
        [write(file, *stateid, 4096), Call::Commit(file), getattr, read(file, *stateid), getattr];
    let numbered = calls.into_iter().zip(client.next.number..);
    let calls: Vec<_> = numbered
        .map(|(call, number)| message(0, &args(DIALECT, Sequence { number, ..client.next }, call)))
        .collect();
    let (core, peer, mut out) =
        (client.server.core(), peer(Transport::Tcp), Vec::with_capacity(8192));
    let mut answer = |batch: &mut server::Batch<'_>, call: &[u8]| {
        out.clear();
        batch.answer(peer, Reader::new(call), &mut out);
        assert_eq!(decode(&out).error, None);
    };
    let counted = allocation_counter::measure(|| {
        calls[..2].iter().for_each(|call| answer(&mut core.batch(0), call));
        // Each holds its lock until all have answered.
        let mut batches = [(); 3].map(|()| core.batch(0));
        batches.iter_mut().zip(&calls[2..]).for_each(|(batch, call)| answer(batch, call));
    });
    assert_eq!(counted.count_total, 0);
}

#[test]
fn damaged_compounds_get_whole_replies() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
    for _ in 0..300 {
        let mut client = Client::ready(Faults::default());
        let (dir, (file, stateid)) = (&client.root.clone(), &client.create("f").unwrap());
        let (opener, stateid) = (client.opener(true), *stateid);
        let attrs = SetAttrs { size_bytes: Some(9), mode: Some(0o600), touches: true };
        for call in [
            Call::OpenNew { entry: at(dir, "g"), opener, guarded: false, attrs },
            Call::Create {
                entry: at(dir, "s"),
                object: NewObject::Symlink { target: b"f" },
                attrs,
            },
            Call::Setattr { object: file, attrs },
            write(file, stateid, 9),
            read(file, stateid),
            Call::Link { file, entry: at(dir, "h") },
            Call::Rename { from: at(dir, "g"), to: at(dir, "f") },
            Call::Readdir { dir, page: Page { max_bytes: 999, ..Page::default() }, plus: true },
            Call::Walk { path: b"/a/b" },
            Call::Close { file, stateid },
        ]
        .repeat(5)
        {
            let mut args = args(DIALECT, client.next, call);
            for _ in 0..random.random_range(0..3) {
                // Past SEQUENCE, so that the rest is run.
                let at = 4 * random.random_range(12..args.len() / 4);
                let choices = [random.random_range(0..60), random.random(), u32::MAX];
                args[at..at + 4].copy_from_slice(&choices[random.random_range(0..3)].to_be_bytes());
            }
            args.truncate(
                args.len() - random.random_range(0..20) * usize::from(random.random_bool(0.1)),
            );
            client.post(&args);
            client.next.number += 1;
            assert!(
                decode(&client.reply).sequenced.is_some() && client.reply.len().is_multiple_of(4)
            );
        }
        assert!(client.server.core().walk().iter().all(|name| name.links > 0));
    }
}
