//! wbgen reads from a valid reply what the definition says is in it.

use std::collections::BTreeSet;

use wbgen::data::{LayoutType, Opcode, PerOpcode};
use wbgen::proto::nfs3::Page;
use wbgen::proto::nfs4::{
    Attrs, Bitmap, ClientId, Done, Limits, Listing, ReplyError, Sequenced, Stateid, Status, Values,
};
use wbgen::proto::rpc::SUCCESS_BYTES;
use wbgen::proto::xdr::Reader;

use super::shapes::Shapes;
use super::{opcodes, read_reply, walk_args};
use crate::spec::{Fields, SPEC};
use crate::{SEEDS, with_success_header};

/// A random reply to these operations, in which the one at `failing` fails, if there is one.
pub fn random_reply(opcodes: &[u32], failing: usize, seed: u64) -> Vec<u8> {
    let mut seeds = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 1..;
    let (mut results, mut status) = (Vec::new(), [0; 4]);
    let answered = &opcodes[..opcodes.len().min(failing + 1)];
    for (index, &opcode) in answered.iter().enumerate() {
        let (_, kind) = SPEC.types["operation_results"].arm(opcode);
        let mut any = seeds.by_ref().map(|seed| kind.random(seed));
        let result = any.find(|result| (result[..4] != [0; 4]) == (index == failing)).unwrap();
        status.copy_from_slice(&result[..4]);
        results.extend([&opcode.to_be_bytes()[..], &result].concat());
    }
    let tag = if seed.is_multiple_of(2) { vec![0; 4] } else { SPEC.types["text"].random(seed) };
    let count = (answered.len() as u32).to_be_bytes();
    with_success_header(&[&status[..], &tag, &count, &results].concat())
}

fn bitmap_of(words: &[u64]) -> Bitmap {
    Bitmap(std::array::from_fn(|index| words.get(index).map_or(0, |word| *word as u32)))
}

/// `at` is the path of a set of attributes.
#[track_caller]
fn assert_values(attrs: Attrs<'_>, fields: &Fields, at: &str) {
    let number = |name| fields.numbers(&format!("{at}.{name}")).first().copied();
    let (values, supported) = (attrs.values(), fields.numbers(&format!("{at}.supported_attrs")));
    let expected = Values {
        // A bitmap without words leaves no field behind.
        supported: match supported[..] {
            [] => values.supported.map(|_| Bitmap([0; 3])),
            _ => Some(bitmap_of(&supported)),
        },
        file_type: number("type").map(|it| it as u32),
        size_bytes: number("size"),
        fsid: number("fsid.major").zip(number("fsid.minor")),
        lease_s: number("lease_time").map(|it| it as u32),
        handle: fields.strings(&format!("{at}.filehandle")).first().copied(),
        fileid: number("fileid"),
        links: number("numlinks").map(|it| it as u32),
        available_files: number("files_avail"),
        total_files: number("files_total"),
        max_read_bytes: number("maxread"),
        max_write_bytes: number("maxwrite"),
        available_bytes: number("space_avail"),
        total_bytes: number("space_total"),
        layout_type: (fields.numbers(&format!("{at}.fs_layout_types")).into_iter())
            .find_map(|it| LayoutType::numbered(it as u32)),
    };
    assert_eq!(values, expected);
}

fn assert_listing(listing: Listing<'_>, fields: &Fields) {
    let (cookies, names) = (fields.numbers(".cookie"), fields.strings(".name"));
    let entries: Vec<_> = listing.entries().collect();
    assert_eq!(entries.iter().map(|entry| entry.cookie).collect::<Vec<_>>(), cookies);
    assert_eq!(entries.iter().map(|entry| entry.name).collect::<Vec<_>>(), names);
    for (index, entry) in entries.iter().enumerate() {
        assert_values(entry.attrs, fields, &format!(".entries{}.attrs", ".next".repeat(index)));
    }
    assert_eq!(listing.at_end, fields.number(".at_end") == 1);
    let (this, verifier) = (Page { max_bytes: 9, ..Page::default() }, fields.number(".verifier"));
    let next = cookies.last().filter(|_| !listing.at_end);
    assert_eq!(listing.next_page(this), next.map(|&cookie| Page { cookie, verifier, ..this }));
}

fn assert_done(done: Option<Done<'_>>, opcode: Opcode, fields: &Fields) {
    let word = |name| fields.number(name) as u32;
    let expected = match opcode {
        Opcode::Access => Done::Access { rights: word(".granted") },
        Opcode::Read => Done::Read {
            bytes: fields.strings(".contents")[0].len() as u32,
            at_end: word(".at_end") == 1,
        },
        Opcode::Write => Done::Write {
            bytes: word(".bytes"),
            stable: word(".stability") == SPEC.constants["ALL_ON_DISK"],
            verifier: fields.number(".verifier"),
        },
        Opcode::Commit => Done::Commit { verifier: fields.number(".verifier") },
        Opcode::Open => Done::Open(Stateid(fields.strings(".opened.state")[0].try_into().unwrap())),
        Opcode::Readdir => {
            let Some(Done::Readdir(listing)) = done else { panic!("{done:?} is no listing") };
            return assert_listing(listing, fields);
        }
        Opcode::ExchangeId => {
            let Some(Done::ExchangeId(_, server)) = done else { panic!("{done:?} is no id") };
            Done::ExchangeId(
                ClientId { id: fields.number(".client_id"), sequence: word(".sequence") },
                server,
            )
        }
        Opcode::CreateSession => Done::CreateSession(
            fields.strings(".session")[0].try_into().unwrap(),
            Limits {
                call_bytes: word(".fore.call_bytes"),
                reply_bytes: word(".fore.reply_bytes"),
                cached_reply_bytes: word(".fore.cached_reply_bytes"),
                operations: word(".fore.operations"),
                slots: word(".fore.slots"),
            },
        ),
        _ => Done::Plain(opcode),
    };
    assert_eq!(done, Some(expected));
}

fn sequenced(fields: &Fields) -> Sequenced<'_> {
    let word = |name| fields.number(name) as u32;
    let revoked = ["ALL_STATE_EXPIRED", "SOME_STATE_EXPIRED", "STATE_REVOKED_BY_ADMIN"];
    let sequenced = Sequenced {
        session: fields.strings(".session")[0].try_into().unwrap(),
        number: word(".number"),
        slot: word(".slot"),
        highest_slot: word(".highest_slot"),
        target_highest_slot: word(".target_highest_slot"),
        flags: word(".flags"),
    };
    let has = |flag: &&str| sequenced.flags & SPEC.constants[flag] != 0;
    assert_eq!(sequenced.has_revoked_state(), revoked.iter().any(has));
    assert_eq!(sequenced.needs_reclaim(), has(&"RECLAIM_NEEDED_AFTER_RESTART"));
    sequenced
}

/// The fields of each operation's results.
fn operations_in(results: &[u8]) -> Vec<(Opcode, Fields)> {
    let mut rest = &results[4..];
    SPEC.types["text"].walk_front(&mut rest);
    rest = &rest[4..];
    let next = || (!rest.is_empty()).then(|| SPEC.types["operation_results"].walk_front(&mut rest));
    let opcode = |fields: &Fields| Opcode::from_repr(fields.number(".op") as u32).unwrap();
    std::iter::from_fn(next).map(|fields| (opcode(&fields), fields)).collect()
}

/// Takes a whole reply, which must fit the definition. Returns its fields.
pub fn assert_read_as_defined(message: &[u8]) -> Fields {
    let whole = SPEC.procedures["NFS4_COMPOUND"].results.walk(&message[SUCCESS_BYTES..]);
    let (reply, answered) = read_reply(Reader::new(message));
    let status = Some(whole.number(".last_status") as u32).filter(|status| *status != 0);
    assert_eq!(reply.error, status.map(|status| ReplyError::Nfs(Status(status))), "{whole:?}");

    let mut operations = operations_in(&message[SUCCESS_BYTES..]);
    let count = |opcode| operations.iter().filter(|it| it.0 == opcode).count() as u64;
    assert_eq!(answered, PerOpcode::from_fn(count));
    operations.retain(|(_, fields)| fields.number(".status") == 0);
    let of = |opcode| operations.iter().find(|it| it.0 == opcode).map(|it| &it.1);
    assert_eq!(reply.sequenced, of(Opcode::Sequence).map(sequenced));
    assert_eq!(reply.handle, of(Opcode::Getfh).map(|fields| fields.strings(".handle")[0]));
    assert_eq!(reply.attrs.is_some(), of(Opcode::Getattr).is_some());
    if let Some((attrs, fields)) = reply.attrs.zip(of(Opcode::Getattr)) {
        assert_values(attrs, fields, ".attrs");
    }
    use Opcode::{Getattr, Getfh, Putfh, Putrootfh, Restorefh, Savefh, Sequence};
    let aside = [Sequence, Putfh, Putrootfh, Savefh, Restorefh, Getfh, Getattr];
    match operations.iter().find(|(opcode, _)| !aside.contains(opcode)) {
        Some((opcode, fields)) => assert_done(reply.result, *opcode, fields),
        None => assert_eq!(reply.result, None),
    }
    whole
}

#[test]
fn every_shape_is_read_as_defined_wherever_it_fails() {
    let mut seen = BTreeSet::new();
    for seed in 0..SEEDS {
        for opcodes in Shapes::new(seed).all_args().iter().map(|args| opcodes(&walk_args(args))) {
            // A failure has little to vary.
            let first_failing = if seed < SEEDS / 10 { 0 } else { opcodes.len() };
            for failing in first_failing..=opcodes.len() {
                let reply = random_reply(&opcodes, failing, seed);
                let words = assert_read_as_defined(&reply).words.into_iter();
                let names = words.filter_map(|word| Some(word.split_once('=')?.1.to_string()));
                seen.extend(names.filter(|name| name.starts_with(char::is_uppercase)));
            }
        }
    }
    for kind in ["delegation_kind", "refusal_reason", "limit_kind", "protection_kind", "status4"] {
        for (name, _) in SPEC.types[kind].variants() {
            assert!(seen.contains(*name), "no reply had {name}");
        }
    }
}

#[test]
fn a_read_needs_only_its_head() {
    let opcodes = [Opcode::Sequence, Opcode::Putfh, Opcode::Read].map(|opcode| opcode as u32);
    for message in (0..SEEDS).map(|seed| random_reply(&opcodes, 3, seed)) {
        let data_bytes = assert_read_as_defined(&message).strings(".contents")[0].len();
        let head = &message[..message.len() - data_bytes.next_multiple_of(4)];
        let whole = read_reply(Reader::new(&message));
        assert_eq!(read_reply(Reader::of_head(head, message.len())), whole);
    }
}

#[test]
fn a_compound_that_is_refused_as_a_whole_gives_its_status() {
    let results = [SPEC.constants["NFS4ERR_MINOR_VERS_MISMATCH"], 0, 0].map(u32::to_be_bytes);
    assert_read_as_defined(&with_success_header(results.as_flattened()));

    let illegal = SPEC.constants["NFS4ERR_OP_ILLEGAL"];
    let results = [illegal, 0, 1, illegal, illegal].map(u32::to_be_bytes);
    let message = with_success_header(results.as_flattened());
    assert_eq!(read_reply(Reader::new(&message)).0.error, Some(ReplyError::Nfs(Status(illegal))));
}
