//! Every call that wbgen writes has exactly the fields that were meant.

use wbgen::data::Op;
use wbgen::proto::nfs4::{
    Bitmap, Call, ClientRole, Dialect, Limits, LoneCall, NewObject, Opener, Sequence, SetAttrs,
    Stateid, purpose_of,
};
use wbgen::proto::xdr::{Reader, Writer};

use super::shapes::{FILL, Shapes};
use super::{opcodes, walk_args};
use crate::SEEDS;
use crate::spec::{SPEC, hex};

fn state(stateid: Stateid) -> String {
    format!("generation=0 state={}", hex(&stateid.0))
}

fn set(attrs: SetAttrs) -> String {
    let size = attrs.size_bytes.map(|bytes| format!("size={bytes}"));
    let mode = attrs.mode.map(|mode| format!("mode={mode}"));
    let times = attrs.touches.then(|| "clock=SERVERS_CLOCK clock=SERVERS_CLOCK".into());
    [size, mode, times].map(Option::unwrap_or_default).join(" ")
}

/// Where the server knows the attribute, a new object's mode goes with a umask.
fn set_new(attrs: SetAttrs, dialect: Dialect) -> String {
    let takes_umask = dialect.minor_version == 2 && dialect.supported.0[2] & 1 << (81 - 64) != 0;
    match takes_umask && attrs.mode.is_some() {
        true => set(SetAttrs { touches: false, ..attrs }) + " umask=0",
        false => set(attrs),
    }
}

fn open(Opener { client_id, writes, .. }: Opener) -> String {
    let share = SPEC.constants[if writes { "SHARE_BOTH" } else { "SHARE_READ" }];
    let share = share | SPEC.constants["WANT_NO_DELEGATION"];
    format!("op=OP_OPEN owner_sequence=0 share={share} deny=0 client_id={client_id} owner=*")
}

/// What follows SEQUENCE. `*` stands for any value.
fn meant(call: Call<'_>, dialect: Dialect) -> String {
    let supported = dialect.supported;
    let wanted = |attrs: Bitmap| {
        let mut words: Vec<_> = attrs.0.iter().zip(supported.0).map(|(a, b)| a & b).collect();
        while words.pop_if(|word| *word == 0).is_some() {}
        words.iter().map(|word| format!(" wanted={word}")).collect::<String>()
    };
    let getattr = |attrs| format!("op=OP_GETATTR{}", wanted(attrs));
    let on = |handle| format!("op=OP_PUTFH handle={}", hex(handle));
    let named = |op, name| format!("op=OP_{op} name={}", hex(name));
    let full = getattr(Bitmap::FULL);
    let parts = match call {
        Call::Renew => vec![],
        Call::ReclaimComplete => vec!["op=OP_RECLAIM_COMPLETE for_one_file_system=FALSE".into()],
        Call::Walk { path } => {
            let parts = path.split(|byte| *byte == b'/').filter(|it| it.iter().any(|b| *b != b'.'));
            let lookups = parts.map(|name| named("LOOKUP", name)).collect::<Vec<_>>().join(" ");
            vec![format!("op=OP_PUTROOTFH {lookups} op=OP_GETFH"), full]
        }
        Call::Getattr { object, attrs } => vec![on(object), getattr(attrs)],
        Call::Setattr { object, attrs } => {
            vec![on(object), "op=OP_SETATTR".into(), state(Stateid([0; 12])), set(attrs), full]
        }
        Call::Lookup(it) => vec![on(it.dir), named("LOOKUP", it.name), "op=OP_GETFH".into(), full],
        Call::Access { object, rights } => {
            vec![on(object), format!("op=OP_ACCESS rights={rights}"), getattr(Bitmap::CHANGES)]
        }
        Call::Readlink(symlink) => vec![on(symlink), "op=OP_READLINK".into()],
        Call::Read { file, stateid, offset, bytes } => {
            vec![on(file), format!("op=OP_READ {} offset={offset} bytes={bytes}", state(stateid))]
        }
        Call::Write { file, stateid, offset, bytes, stable } => vec![
            on(file),
            format!("op=OP_WRITE {} offset={offset}", state(stateid)),
            format!("stability={}", if stable { "ALL_ON_DISK" } else { "IN_MEMORY" }),
            format!("contents={}", hex(&vec![FILL; bytes as usize])),
            getattr(Bitmap::WRITTEN),
        ],
        Call::Commit(file) => vec![on(file), "op=OP_COMMIT offset=0 bytes=0".into()],
        Call::OpenNew { entry, opener, guarded, attrs } => vec![
            on(entry.dir),
            open(opener),
            format!("how=OPEN_{}", if guarded { "GUARDED" } else { "UNCHECKED" }),
            set_new(attrs, dialect),
            format!("claim=BY_NAME name={} op=OP_GETFH op=OP_ACCESS rights=*", hex(entry.name)),
            full,
        ],
        Call::Open { file, opener } => {
            vec![on(file), open(opener), "claim=BY_HANDLE op=OP_ACCESS rights=*".into(), full]
        }
        Call::Reclaim { file, opener } => {
            let claim = "claim=AS_BEFORE_RESTART delegation=NO_DELEGATION op=OP_ACCESS rights=*";
            vec![on(file), open(opener), claim.into(), full]
        }
        Call::OpenByName { entry, opener } => {
            let claim = format!("claim=BY_NAME name={} op=OP_ACCESS rights=*", hex(entry.name));
            vec![on(entry.dir), open(opener), claim, full]
        }
        Call::Close { file, stateid } => vec![
            on(file),
            getattr(Bitmap::CLOSED),
            format!("op=OP_CLOSE owner_sequence=0 {}", state(stateid)),
        ],
        Call::Create { entry, object, attrs } => {
            let kind = match object {
                NewObject::Directory => "DIRECTORY".into(),
                NewObject::Fifo => "FIFO".into(),
                NewObject::Symlink { target } => format!("SYMLINK target={}", hex(target)),
            };
            let create = format!("op=OP_CREATE type=TYPE_{kind} name={}", hex(entry.name));
            vec![on(entry.dir), create, set_new(attrs, dialect), "op=OP_GETFH".into(), full]
        }
        Call::Remove(entry) => vec![on(entry.dir), named("REMOVE", entry.name)],
        Call::Rename { from, to } => {
            let rename = format!("op=OP_RENAME from={} to={}", hex(from.name), hex(to.name));
            vec![on(from.dir), "op=OP_SAVEFH".into(), on(to.dir), rename]
        }
        Call::Link { file, entry } => {
            let link = format!("{} op=OP_RESTOREFH", named("LINK", entry.name));
            vec![on(file), "op=OP_SAVEFH".into(), on(entry.dir), link, full]
        }
        Call::Readdir { dir, page, plus } => vec![
            on(dir),
            format!("op=OP_READDIR cookie={} verifier={}", page.cookie, page.verifier),
            format!("names_bytes={0} reply_bytes={0}", page.max_bytes),
            wanted(if plus { Bitmap::NAMES_PLUS } else { Bitmap::NAMES }),
        ],
    };
    parts.join(" ")
}

fn meant_alone(call: LoneCall<'_>) -> String {
    match call {
        LoneCall::ExchangeId { owner, verifier, role } => format!(
            "op=OP_EXCHANGE_ID verifier={verifier} owner={} flags={} protection=UNPROTECTED",
            hex(owner),
            SPEC.constants[match role {
                ClientRole::WithoutPnfs => "EXCHANGE_WITHOUT_PNFS",
                ClientRole::OfMetadataServer => "EXCHANGE_WITH_METADATA_SERVER",
                ClientRole::OfDataServer => "EXCHANGE_WITH_DATA_SERVER",
            }],
        ),
        LoneCall::CreateSession { client, limits, role } => {
            let flags = if role == ClientRole::OfMetadataServer { 2 } else { 0 };
            let Limits { call_bytes, reply_bytes, cached_reply_bytes, operations, slots } = limits;
            format!(
                "op=OP_CREATE_SESSION client_id={} sequence={} flags={flags} padding_bytes=0 \
                 call_bytes={call_bytes} reply_bytes={reply_bytes} \
                 cached_reply_bytes={cached_reply_bytes} operations={operations} slots={slots} \
                 padding_bytes=0 call_bytes=* reply_bytes=* cached_reply_bytes=* operations=* \
                 slots=* callback_program=* flavor=0",
                client.id, client.sequence,
            )
        }
        LoneCall::BindConnection(id) => {
            format!("op=OP_BIND_CONN_TO_SESSION session={} channels=3 over_rdma=FALSE", hex(&id))
        }
        LoneCall::DestroySession(id) => format!("op=OP_DESTROY_SESSION session={}", hex(&id)),
        LoneCall::DestroyClientid(id) => format!("op=OP_DESTROY_CLIENTID client_id={id}"),
    }
}

#[track_caller]
pub fn assert_says(args: &[u8], minor_version: u32, operations: &str) {
    let meant = format!("tag= minor_version={minor_version} {operations}");
    let (meant, mut said): (Vec<_>, _) =
        (meant.split_whitespace().collect(), walk_args(args).words);
    for (said, meant) in said.iter_mut().zip(&meant) {
        if meant.strip_suffix('*').is_some_and(|name| said.starts_with(name)) {
            *said = meant.to_string();
        }
    }
    assert_eq!(said, meant);
}

#[test]
fn every_call_is_written_as_defined() {
    for shapes in (0..SEEDS).map(Shapes::new) {
        let (dialect, Sequence { session, number, slot, highest_slot }) =
            (shapes.dialect, shapes.sequence);
        let sequence = format!(
            "op=OP_SEQUENCE session={} number={number} slot={slot} highest_slot={highest_slot} \
             cache=*",
            hex(&session)
        );
        for call in shapes.calls() {
            let (args, meant) = (shapes.args(call), meant(call, dialect));
            assert_says(&args, dialect.minor_version, &format!("{sequence} {meant}"));
            assert_eq!(opcodes(&walk_args(&args)).len() as u32, call.operations());
        }
        for call in shapes.lone_calls() {
            assert_says(&shapes.lone_args(call), dialect.minor_version, &meant_alone(call));
        }
    }
}

#[test]
fn a_used_buffer_gets_the_same_bytes() {
    for shapes in (0..SEEDS).map(Shapes::new) {
        for call in shapes.calls() {
            let args = shapes.args(call);
            let mut room = vec![0xff; args.len()];
            let mut writer = Writer::new(&mut room);
            call.put(&mut writer, shapes.dialect, shapes.sequence, |room| room.fill(FILL));
            assert_eq!(room, args, "{call:?}");
        }
    }
}

#[test]
fn every_attribute_that_is_asked_for_is_defined() {
    let defined = SPEC.types["attribute_number"].variants();
    for args in (0..20).flat_map(|seed| Shapes::new(seed).all_args()) {
        let mask = walk_args(&args).numbers(".wanted");
        for bit in (0..32 * mask.len()).filter(|bit| mask[bit / 32] & 1 << (bit % 32) != 0) {
            assert!(defined.iter().any(|(_, number)| *number as usize == bit), "{bit}");
        }
    }
}

#[test]
fn a_calls_bytes_tell_its_purpose() {
    for mut shapes in (0..SEEDS).map(Shapes::new) {
        shapes.dialect.supported = Bitmap::ALL;
        for call in shapes.calls() {
            let purpose = match call {
                Call::Renew | Call::ReclaimComplete => Op::Session,
                Call::Walk { .. } | Call::Lookup(_) => Op::Lookup,
                Call::Getattr { attrs: Bitmap::FULL, .. } => Op::Getattr,
                Call::Getattr { attrs: Bitmap::FSSTAT, .. } => Op::Fsstat,
                Call::Getattr { attrs: Bitmap::PATHCONF, .. } => Op::Pathconf,
                Call::Getattr { .. } => Op::Fsinfo,
                Call::Setattr { .. } => Op::Setattr,
                Call::Access { .. } => Op::Access,
                Call::Readlink(_) => Op::Readlink,
                Call::Read { .. } => Op::Read,
                Call::Write { .. } => Op::Write,
                Call::Commit(_) => Op::Commit,
                Call::OpenNew { .. } => Op::Create,
                Call::Open { .. } | Call::OpenByName { .. } | Call::Reclaim { .. } => Op::Open,
                Call::Close { .. } => Op::Close,
                Call::Create { object: NewObject::Directory, .. } => Op::Mkdir,
                Call::Create { object: NewObject::Fifo, .. } => Op::Mknod,
                Call::Create { .. } => Op::Symlink,
                Call::Remove(_) => Op::Remove,
                Call::Rename { .. } => Op::Rename,
                Call::Link { .. } => Op::Link,
                Call::Readdir { plus: false, .. } => Op::Readdir,
                Call::Readdir { .. } => Op::Readdirplus,
            };
            assert_eq!(purpose_of(Reader::new(&shapes.args(call))), Ok(purpose), "{call:?}");
        }
        for args in shapes.lone_calls().map(|call| shapes.lone_args(call)) {
            assert_eq!(purpose_of(Reader::new(&args)), Ok(Op::Session));
        }
    }
}
