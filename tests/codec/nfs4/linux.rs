//! What the client and the server of Linux 6.1 said to each other, on a mount with `vers=4.1`.
//! Each line of the sample is a call in hex, and its reply unless that was long.

use wbgen::proto::nfs4::{Bitmap, Call, Dialect};

use super::replies::assert_read_as_defined;
use super::shapes::Shapes;
use super::{opcodes, walk_args};
use crate::spec::{Fields, SPEC};

fn conversation() -> impl Iterator<Item = (Fields, Vec<u8>)> {
    let bytes = |hex: &str| -> Vec<u8> {
        (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
            .collect()
    };
    include_str!("../samples/linux-4.1.hex").lines().map(move |line| {
        let (call, reply) = line.split_once(' ').unwrap_or((line, ""));
        let mut args = &bytes(call)[..];
        SPEC.types["message_header"].walk_front(&mut args);
        (walk_args(args), bytes(reply))
    })
}

#[test]
fn its_messages_fit_the_definition_and_its_replies_are_read_alike() {
    let mut seen = Vec::new();
    for (call, reply) in conversation().filter(|(_, reply)| !reply.is_empty()) {
        let answered = opcodes(&assert_read_as_defined(&reply));
        assert!(opcodes(&call).starts_with(&answered));
        seen.extend(answered);
    }
    // Those of pNFS meet Linux in the tests of real servers.
    let is_of_pnfs = |name: &str| ["LAYOUT", "DEVICE", "BIND"].iter().any(|it| name.contains(it));
    for (name, opcode) in SPEC.types["opcode"].variants() {
        assert!(seen.contains(opcode) || is_of_pnfs(name), "{name}");
    }
}

#[test]
fn every_call_of_a_load_has_operations_bitmaps_and_caching_that_linux_sends() {
    let shape = |call: &Fields| (opcodes(call), call.numbers(".wanted"), call.numbers(".cache"));
    let of_linux: Vec<_> = conversation().map(|(call, _)| shape(&call)).collect();
    let mut shapes = Shapes::new(0);
    // The attributes of 4.1 end at 76.
    shapes.dialect = Dialect { minor_version: 1, supported: Bitmap([!0, !0, 0x1fff]) };
    for call in shapes.calls() {
        let is_set_up = matches!(
            call,
            Call::Renew | Call::Walk { .. } | Call::Getattr { attrs: Bitmap::CAPABILITIES, .. }
        );
        let ours = shape(&walk_args(&shapes.args(call)));
        assert!(is_set_up || of_linux.contains(&ours), "{call:?}: {ours:x?}");
    }
}
