//! Holds `src/proto` to the definitions in `xdr/` and to an independent codec, and feeds it
//! hostile bytes.

mod calls;
mod hostile;
mod nfs4;
mod replies;
mod side_programs;
mod spec;

use proptest::test_runner::{Config, RngSeed};
use wbgen::data::Op;
use wbgen::proto::nfs3::{Reply, ReplyError};
use wbgen::proto::rpc;
use wbgen::proto::xdr::Reader;

/// Random messages for each procedure.
const SEEDS: u64 = 300;

fn seeded() -> Config {
    Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

fn every_op_and_seed() -> impl Iterator<Item = (Op, u64)> {
    Op::NFS3.iter().flat_map(|&op| (0..SEEDS).map(move |seed| (op, seed)))
}

/// Decodes with the independent codec, which must take every byte.
fn independently<T: nfs3_types::xdr_codec::Unpack>(mut bytes: &[u8]) -> T {
    let (value, _) = T::unpack(&mut bytes).expect("the independent codec reads it");
    assert_eq!(bytes, [0; 0], "the independent codec left bytes over");
    value
}

fn with_success_header(results: &[u8]) -> Vec<u8> {
    let mut message = Vec::new();
    rpc::put_success(&mut message, 7);
    [&message, results].concat()
}

fn read_reply(op: Op, mut message: Reader<'_>) -> Result<Reply<'_>, ReplyError> {
    rpc::reply_xid(&mut message)?;
    Reply::read(op, message)
}
