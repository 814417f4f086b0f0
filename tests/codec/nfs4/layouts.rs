//! The calls, layouts, devices and callbacks of pNFS, against their definitions.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::data::{LayoutType, Op, Opcode};
use wbgen::proto::nfs4::callback::{Callback, Demand, MAX_REPLY_BYTES};
use wbgen::proto::nfs4::layout::{self, Device, FilesLayout, FlexLayout, Grant, LayoutStateid};
use wbgen::proto::nfs4::{DeviceFault, LayoutCall, Stateid, Status, purpose_of};
use wbgen::proto::rpc::{CallHeader, Credential, Program, SUCCESS_BYTES};
use wbgen::proto::xdr::{Put, Reader};

use super::calls::assert_says;
use super::replies::{assert_read_as_defined, random_reply};
use super::shapes::{FILL, Shapes};
use super::walk_args;
use crate::SEEDS;
use crate::spec::{Fields, SPEC, hex};

fn any(name: &str, seed: u64) -> (Vec<u8>, Fields) {
    let bytes = SPEC.types[name].random(seed);
    let fields = SPEC.types[name].walk(&bytes);
    (bytes, fields)
}

#[track_caller]
fn assert_numbers<N: Into<u64>>(read: impl IntoIterator<Item = N>, fields: &Fields, name: &str) {
    assert_eq!(Vec::from_iter(read.into_iter().map(N::into)), fields.numbers(name), "{name}");
}

#[test]
fn every_call_is_written_as_defined() {
    for seed in 0..SEEDS {
        let (shapes, r) = (Shapes::new(seed), &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let stateid = LayoutStateid { sequence: r.random(), name: Stateid(r.random()) };
        let (file, device, offset) = (&b"file!"[..], r.random::<[u8; 16]>(), r.random::<u64>() / 2);
        let (layout_type, kind) = [
            (LayoutType::Files, "kind=FILES_LAYOUT"),
            (LayoutType::Flexfiles, "kind=FLEXFILES_LAYOUT"),
        ][seed as usize % 2];
        let id = format!("generation={} state={}", stateid.sequence, hex(&stateid.name.0));
        let (on, all) = (format!("op=OP_PUTFH handle={}", hex(file)), u64::MAX);
        let check = |call: LayoutCall<'_>, op, meant: String| {
            let mut args = Vec::new();
            call.put(&mut args, (shapes.dialect, layout_type), shapes.sequence, |it| it.fill(FILL));
            let sequence = "op=OP_SEQUENCE session=* number=* slot=* highest_slot=* cache=*";
            let wanted = "wanted=* ".repeat(walk_args(&args).numbers(".wanted").len());
            assert_says(
                &args,
                shapes.dialect.minor_version,
                &format!("{sequence} {meant} {wanted}"),
            );
            assert_eq!(purpose_of(Reader::new(&args)), Ok(op));
            walk_args(&args)
        };
        check(
            LayoutCall::Get { file, stateid, writes: true, offset, least_bytes: 5 },
            Op::Layoutget,
            format!(
                "{on} op=OP_LAYOUTGET wants_signal=FALSE {kind} mode=TO_READ_AND_WRITE \
                     offset={offset} bytes={all} least_bytes=5 {id} reply_bytes=*"
            ),
        );
        let meant = format!("op=OP_GETDEVICEINFO device={} {kind} reply_bytes=*", hex(&device));
        check(LayoutCall::DeviceInfo(device), Op::Getdeviceinfo, meant);
        check(
            LayoutCall::Commit { file, stateid, offset, end: offset + 9 },
            Op::Layoutcommit,
            format!(
                "{on} op=OP_LAYOUTCOMMIT offset={offset} bytes=9 reclaim=FALSE {id} \
                     last_offset={} {kind} body= op=OP_GETATTR",
                offset + 8
            ),
        );
        let fault = r.random::<bool>().then_some(DeviceFault {
            device,
            status: Status::NXIO,
            opcode: Opcode::Read,
        });
        let returned = check(
            LayoutCall::Return { file, stateid, fault },
            Op::Layoutreturn,
            format!(
                "{on} op=OP_LAYOUTRETURN reclaim=FALSE {kind} mode=ANY_MODE scope=OF_A_FILE \
                     offset=0 bytes={all} {id} body=*"
            ),
        );
        let body = returned.strings(".body")[0];
        let report = fault.map(|_| {
            format!(
                "offset=0 bytes={all} {id} device={} status=NFS4ERR_NXIO op=OP_READ ",
                hex(&device)
            )
        });
        match layout_type {
            LayoutType::Files => assert_eq!(body, [0; 0]),
            LayoutType::Flexfiles => assert_eq!(
                SPEC.types["flex_return"].walk(body).words.join(" "),
                report.unwrap_or_default() + "statistics=0"
            ),
        }
        let opcodes = [Opcode::Sequence, Opcode::Putfh, Opcode::Layoutcommit, Opcode::Getattr];
        assert_read_as_defined(&random_reply(&opcodes.map(|it| it as u32), 9, seed));
    }
}

#[test]
fn grants_and_layouts_are_read_as_defined() {
    for seed in 0..SEEDS {
        let (bytes, fields) = any("layoutget_ok", seed);
        let Grant { stateid, segments } = Grant::read(&bytes).unwrap();
        assert_numbers([stateid.sequence], &fields, ".generation");
        assert_numbers(segments.iter().map(|it| it.offset), &fields, ".offset");
        assert_numbers(segments.iter().map(|it| it.bytes), &fields, ".bytes");
        assert!(segments.iter().map(|it| it.body.rest()).eq(fields.strings(".body")));
        let modes = fields.numbers(".mode").into_iter();
        assert!(segments.iter().map(|it| it.allows_writes).eq(modes.map(|it| it == 2)));

        let (bytes, fields) = any("files_layout", seed);
        let files = FilesLayout::read(Reader::new(&bytes)).unwrap();
        assert_numbers([files.unit_bytes / 64 * 64 + files.flags % 64], &fields, ".unit_and_flags");
        assert_numbers([files.first_stripe], &fields, ".first_stripe");
        assert_numbers([files.pattern_offset], &fields, ".pattern_offset");
        assert!(files.handles.iter().eq(fields.strings(".handles")));

        let (bytes, fields) = any("flex_layout", seed % 20);
        let flex = FlexLayout::read(Reader::new(&bytes)).unwrap();
        let stripes = Vec::from_iter(flex.mirrors.iter().flat_map(|it| Vec::from_iter(it.iter())));
        assert_numbers([flex.unit_bytes], &fields, ".unit_bytes");
        assert_numbers([flex.flags], &fields, ".flags");
        assert_numbers(stripes.iter().map(|it| it.efficiency), &fields, ".efficiency");
        assert!(stripes.iter().map(|it| &it.device[..]).eq(fields.strings(".device")));
        assert!(stripes.iter().flat_map(|it| it.handles.iter()).eq(fields.strings(".handles")));
    }
    for (name, flag) in [
        ("FILES_DENSE", layout::FILES_DENSE),
        ("FILES_COMMIT_THROUGH_MDS", layout::FILES_COMMIT_THROUGH_MDS),
        ("FLEX_NO_LAYOUTCOMMIT", layout::FLEX_NO_LAYOUTCOMMIT),
        ("FLEX_NO_IO_THROUGH_MDS", layout::FLEX_NO_IO_THROUGH_MDS),
        ("FLEX_NO_READ_IO", layout::FLEX_NO_READ_IO),
        ("FLEX_WRITE_ONE_MIRROR", layout::FLEX_WRITE_ONE_MIRROR),
    ] {
        assert_eq!(SPEC.constants[name], flag);
    }
}

#[test]
fn devices_are_read_as_defined() {
    for seed in 0..SEEDS {
        let (name, kind) = [("files_device", 1), ("flex_device", 4)][seed as usize % 2];
        let ((body, fields), mut result) = (any(name, seed), Vec::new());
        result.u32(kind);
        result.opaque(&body);
        let servers = match Device::read(&result).unwrap() {
            Device::Files { stripes, servers } => {
                assert_numbers(stripes.iter(), &fields, ".stripes");
                Vec::from_iter(servers.iter())
            }
            Device::Flex { server, versions } => {
                assert_numbers(versions.iter().map(|it| it.minor), &fields, ".minor");
                assert_numbers(
                    versions.iter().map(|it| it.max_write_bytes),
                    &fields,
                    ".write_bytes",
                );
                assert_numbers(
                    versions.iter().map(|it| it.is_tightly_coupled),
                    &fields,
                    "_coupled",
                );
                vec![server]
            }
        };
        let netids = servers.iter().flat_map(|it| it.iter().map(|(netid, _)| netid));
        assert!(netids.eq(fields.strings(".netid")));
    }
}

#[test]
fn callbacks_are_read_and_answered_as_defined() {
    for seed in 0..SEEDS {
        let ((sequence, turn), (second, fields)) =
            (any("callback_sequence", seed), any("callback", seed));
        let mut call = Vec::new();
        let program = Program { number: 0x4000_0000, version: 1 };
        CallHeader::new(program, &Credential::None).put(&mut call, 7, 1);
        call.opaque(b"tag");
        call.u32s([1, 0, 2, SPEC.constants["CB_SEQUENCE"]]);
        call.extend([sequence, second].concat());
        let callback = Callback::read(Reader::new(&call)).unwrap();
        let demand = match (fields.words[0].as_str(), fields.strings(".handle").first()) {
            (_, Some(handle)) => {
                let name = Stateid(fields.strings(".state")[0].try_into().unwrap());
                let sequence = fields.number(".generation") as u32;
                Demand::File { handle, stateid: LayoutStateid { sequence, name } }
            }
            ("op=CB_LAYOUTRECALL", _) => Demand::All,
            ("op=CB_RECALL_ANY", _) => Demand::Any,
            ("op=CB_RECALL_SLOT", _) => Demand::FewerSlots,
            _ => Demand::Unknown,
        };
        assert_eq!(callback.demand(), Some(demand));
        for (outcome, statuses) in [
            (Some(Ok(())), &[0, 0][..]),
            (Some(Err(Status::DELAY)), &[0, Status::DELAY.0]),
            (None, &[Status::BADSESSION.0]),
        ] {
            let mut reply = Vec::new();
            callback.put_reply(&mut reply, outcome);
            assert!(reply.len() <= MAX_REPLY_BYTES);
            if demand != Demand::Unknown {
                let said = SPEC.types["callback_results"].walk(&reply[SUCCESS_BYTES..]);
                assert_numbers(statuses.iter().copied(), &said, ".status");
                assert!(
                    outcome.is_none() || said.strings(".session")[0] == turn.strings(".session")[0]
                );
                assert!(outcome.is_none() || said.number(".number") == turn.number(".number"));
            }
        }
    }
}
