//! No bytes can make a decoder panic, hang, or take memory out of step with its input.

use allocation_counter::measure;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use wbgen::data::{Op, Transport};
use wbgen::proto::nfs3::{self, Call, Entry, Reply};
use wbgen::proto::record::{self, MAX_RECORD_BYTES, Oversized, RecordReader};
use wbgen::proto::rpc::{CallHeader, Credential};
use wbgen::proto::xdr::{Put, Reader};
use wbgen::proto::{mount, portmap};
use wbgen::server::{Core, CoreOptions, Peer};

use crate::spec::{self, SPEC};
use crate::{read_reply, seeded, with_success_header};

/// Words to overwrite, mostly with lengths that tempt, and perhaps where to cut the message.
#[derive(Clone, Debug)]
pub struct Damage(Vec<(Index, u32)>, Option<Index>);

pub fn damage() -> impl Strategy<Value = Damage> {
    let tempting = select(vec![0, 1, 2, 64, 65, 1 << 20, 1 << 31, u32::MAX - 3, u32::MAX]);
    let words = vec((any::<Index>(), prop_oneof![tempting, any::<u32>()]), 0..4);
    (words, proptest::option::weighted(0.2, any::<Index>())).prop_map(|(w, cut)| Damage(w, cut))
}

impl Damage {
    pub fn done_to(&self, mut message: Vec<u8>) -> Vec<u8> {
        let (words, _) = message.as_chunks_mut::<4>();
        for (place, word) in &self.0 {
            *place.get_mut(words) = word.to_be_bytes();
        }
        message.truncate(self.1.map_or(usize::MAX, |cut| cut.index(message.len())));
        message
    }
}

fn try_every_decoder(message: Reader<'_>) {
    let in_place = measure(|| {
        for &op in Op::NFS3 {
            _ = Call::read(op, &mut { message });
            if let Ok(Reply::Listing(listing)) = read_reply(op, message) {
                assert!(listing.entries().count() <= message.rest().len() / 24);
            }
        }
        _ = portmap::getport_result(&mut { message });
        _ = portmap::getaddr_result(&mut { message });
    });
    assert_eq!(in_place.count_total, 0);
    let collected = measure(|| {
        _ = mount::mnt_result(&mut { message });
        _ = mount::export_result(&mut { message });
    });
    assert!(collected.bytes_max <= 256 + 16 * message.rest().len() as u64);
}

pub fn peer() -> Peer {
    Peer { address: ([127, 0, 0, 1], 1).into(), transport: Transport::Tcp }
}

fn header(xid: u32, op: Op) -> Vec<u8> {
    let credential = Credential::Sys { machine_name: vec![b'h'], uid: 0, gid: 0, groups: vec![0] };
    let mut header = Vec::new();
    CallHeader::new(nfs3::PROGRAM, &credential).put(&mut header, xid, op as u32);
    header
}

/// Random arguments whose first handle is `object`, so that the call gets past the door.
fn call_on(object: &[u8], op: Op, seed: u64) -> Vec<u8> {
    let (args, mut call) = (spec::nfs(op).args.random(seed), header(seed as u32, op));
    let mut reader = Reader::new(&args);
    if reader.opaque(64).is_ok() {
        call.opaque(object);
    }
    [&call, reader.rest()].concat()
}

/// Each record's kept head and length.
fn records_in(stream: &[u8], cuts: &[usize], keep: usize) -> (Vec<(Vec<u8>, usize)>, bool) {
    let (mut reader, mut records, mut rest) = (RecordReader::new(keep), Vec::new(), stream);
    for &cut in cuts.iter().cycle() {
        let Some(piece) = rest.split_off(..cut.min(rest.len())).filter(|p| !p.is_empty()) else {
            break;
        };
        let fed = reader.feed(piece, |record| {
            let head = &record.rest()[..record.rest().len().min(keep)];
            records.push((head.to_vec(), record.remaining_bytes()));
        });
        if fed == Err(Oversized) {
            return (records, false);
        }
    }
    (records, true)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn random_bytes_are_harmless(bytes in vec(prop_oneof![Just(0), Just(1), any::<u8>()], 0..300)) {
        try_every_decoder(Reader::new(&bytes));
        try_every_decoder(Reader::new(&with_success_header(&[&[0; 4], &bytes[..]].concat())));
    }

    #[test]
    fn damaged_replies_are_harmless(op in select(Op::NFS3), seed: u64, damage in damage(), kept: Index) {
        let message = damage.done_to(with_success_header(&spec::nfs(op).results.random(seed)));
        try_every_decoder(Reader::new(&message));
        try_every_decoder(Reader::of_head(&message[..kept.index(message.len() + 1)], message.len()));
    }

    #[test]
    fn damaged_mount_results_are_harmless(
        name in select(vec!["MOUNT_MNT", "MOUNT_EXPORT", "RPCBIND_GETADDR"]),
        seed: u64,
        damage in damage(),
    ) {
        try_every_decoder(Reader::new(&damage.done_to(SPEC.procedures[name].results.random(seed))));
    }

    #[test]
    fn the_server_survives_damaged_calls(
        calls in vec((select(Op::NFS3), any::<Index>(), any::<u64>(), damage()), 0..30),
    ) {
        let core = Core::new(CoreOptions { max_objects: 6, ..CoreOptions::default() });
        for (op, object, seed, damage) in calls {
            let mut objects = vec![core.root_handle()];
            objects.extend(core.walk().iter().map(|found| found.handle.to_vec()));
            let (call, mut reply) = (damage.done_to(call_on(object.get::<Vec<u8>>(&objects), op, seed)), vec![]);
            if core.answer(0, peer(), &call, &mut reply) {
                let mut results = &reply[..];
                SPEC.types["message_header"].walk_front(&mut results);
                prop_assert!(results.len() <= 200 + (1 << 20));
                if !results.is_empty() && call[12..24] == header(0, op)[12..24] {
                    spec::nfs(op).results.walk(results);
                }
            }
        }
    }

    #[test]
    fn records_survive_any_fragments_and_any_pieces(
        records in vec(vec(vec(any::<u8>(), 0..40), 1..4), 0..6),
        cuts in vec(1..90usize, 1..8),
        keep in 0..130usize,
    ) {
        let mut stream = Vec::new();
        for fragments in &records {
            for (n, fragment) in fragments.iter().enumerate() {
                stream.u32(fragment.len() as u32 | u32::from(n + 1 == fragments.len()) << 31);
                stream.raw(fragment);
            }
        }
        let whole = records.iter().map(|fragments| fragments.concat());
        let expected = whole.map(|r| (r[..r.len().min(keep)].to_vec(), r.len())).collect();
        prop_assert_eq!(records_in(&stream, &cuts, keep), (expected, true));
    }

    #[test]
    fn records_keep_their_heads_and_lengths_when_all_is_skipped_that_may_be(
        records in vec(vec(prop_oneof![0..2000usize, 45_000..70_000usize], 1..4), 1..4),
        cuts in vec(prop_oneof![1..9usize, 500..3000usize, 20_000..80_000usize], 2..8),
    ) {
        const KEEP_BYTES: usize = 9000;
        let pattern = |bytes: std::ops::Range<usize>| Vec::from_iter(bytes.map(|at| (at % 251) as u8));
        let (mut stream, mut lengths) = (Vec::new(), Vec::new());
        for fragments in &records {
            let mut length = 0;
            for (n, &bytes) in fragments.iter().enumerate() {
                stream.u32(bytes as u32 | u32::from(n + 1 == fragments.len()) << 31);
                stream.raw(&pattern(length..length + bytes));
                length += bytes;
            }
            lengths.push(length);
        }
        let (mut reader, mut rest, mut seen) = (RecordReader::new(KEEP_BYTES), &stream[..], vec![]);
        let mut check = |record: Reader<'_>| {
            let (head, bytes) = (record.rest(), record.remaining_bytes());
            assert_eq!(head, pattern(0..head.len()));
            assert!(head.len() >= if bytes <= KEEP_BYTES { bytes } else { 1024 });
            seen.push(bytes);
        };
        for &cut in cuts.iter().cycle() {
            let (skippable, cut) = (reader.skippable_bytes(), cut.min(rest.len()));
            match (cut, skippable) {
                (0, _) => break,
                (_, 0) => reader.feed(rest.split_off(..cut).unwrap(), &mut check).unwrap(),
                _ => reader.skip(rest.split_off(..cut.min(skippable)).unwrap().len(), &mut check),
            }
        }
        prop_assert_eq!(seen, lengths);
    }

    #[test]
    fn a_random_stream_means_the_same_however_it_is_cut(
        stream in vec(prop_oneof![8 => Just(0), 2 => Just(0x80), 2 => 0..9u8, 1 => any::<u8>()], 0..200),
        cuts in vec(1..20usize, 1..8),
    ) {
        prop_assert_eq!(records_in(&stream, &cuts, 16), records_in(&stream, &[200], 16));
    }
}

#[test]
fn only_what_follows_the_header_of_a_long_record_may_be_skipped() {
    let skippable = |record_bytes, come_bytes, keep_bytes| {
        let mut reader = RecordReader::new(keep_bytes);
        _ = reader.feed(&[&record::mark(record_bytes)[..], &vec![0; come_bytes]].concat(), |_| {});
        reader.skippable_bytes()
    };
    assert_eq!(skippable(100_000, 2000, 9000), 98_000);
    assert_eq!(skippable(100_000, 200, 9000), 0);
    assert_eq!(skippable(100_000, 2000, 100_000), 0);
    assert_eq!(skippable(MAX_RECORD_BYTES + 1, 2000, 9000), 0);
}

#[test]
fn endless_fragments_are_refused_without_taking_memory() {
    let fragment = [&1000u32.to_be_bytes()[..], &[0; 1000]].concat();
    let mut reader = RecordReader::new(100);
    reader.room().reserve_exact(100);
    let used = measure(|| {
        let taken = (0..1 << 20).take_while(|_| reader.feed(&fragment, |_| panic!()).is_ok());
        assert_eq!(taken.count(), MAX_RECORD_BYTES / 1000);
    });
    assert_eq!(used.count_total, 0);
    let too_long = record::mark(MAX_RECORD_BYTES + 1);
    assert_eq!(RecordReader::new(100).feed(&too_long, |_| panic!()), Err(Oversized));
}

#[test]
fn the_server_answers_common_calls_without_allocating() {
    let core = Core::new(CoreOptions::default());
    let (root, mut reply) = (core.root_handle(), Vec::with_capacity(2 << 20));
    let (mut create, how) = (header(0, Op::Create), nfs3::CreateHow::Exclusive { verifier: 0 });
    Call::Create { entry: Entry { dir: &root, name: b"f" }, how }.put(&mut create, |_| {});
    core.answer(0, peer(), &create, &mut reply);
    let objects = [root, core.walk()[0].handle.to_vec()];
    let common =
        [Op::Getattr, Op::Lookup, Op::Access, Op::Read, Op::Write, Op::Readdirplus, Op::Commit];
    for (op, seed) in common.into_iter().flat_map(|op| (0..20).map(move |seed| (op, seed))) {
        let call = call_on(&objects[seed % 2], op, seed as u64);
        reply.clear();
        assert_eq!(measure(|| assert!(core.answer(0, peer(), &call, &mut reply))).count_total, 0);
    }
}
