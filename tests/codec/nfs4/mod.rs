//! Version 4.1, against `xdr/nfs4.x`. No other codec of it is at hand, so messages of the Linux
//! client and server vouch for that file.

mod calls;
mod hostile;
mod layouts;
mod linux;
mod replies;
mod server;
mod shapes;

use wbgen::data::{Opcode, PerOpcode};
use wbgen::proto::nfs4::{self, Reply, Status};
use wbgen::proto::rpc;
use wbgen::proto::xdr::Reader;

use crate::spec::{Fields, SPEC};

fn walk_args(args: &[u8]) -> Fields {
    SPEC.procedures["NFS4_COMPOUND"].args.walk(args)
}

fn opcodes(compound: &Fields) -> Vec<u32> {
    compound.numbers(".operations.op").into_iter().map(|op| op as u32).collect()
}

/// Also gives the operations that it counted.
fn read_reply(mut message: Reader<'_>) -> (Reply<'_>, PerOpcode<u64>) {
    let mut answered = PerOpcode::default();
    _ = rpc::reply_xid(&mut message);
    (Reply::read(message, &mut answered), answered)
}

#[test]
fn the_numbers_are_those_of_the_definition() {
    let constant = |name: &str| SPEC.constants[name];
    assert_eq!(
        [
            nfs4::PROGRAM.number,
            nfs4::PROGRAM.version,
            nfs4::COMPOUND,
            nfs4::MAX_HANDLE_BYTES as u32
        ],
        ["NFS4_PROGRAM", "NFS4_VERSION", "NFS4_COMPOUND", "MAX_HANDLE4_BYTES"].map(constant)
    );
    let name_of = |opcode| serde_json::to_value(opcode).unwrap().as_str().unwrap().to_uppercase();
    let known: Vec<_> = (0..100).filter_map(Opcode::from_repr).collect();
    assert_eq!(known.len(), SPEC.types["opcode"].variants().len());
    for opcode in known {
        assert_eq!(opcode as u32, constant(&format!("OP_{}", name_of(opcode))));
    }
    for number in (1..20_000).filter(|&number| Status(number).name().starts_with("NFS4ERR_")) {
        assert_eq!(number, constant(Status(number).name()));
    }
}
