//! A series of calls to one built-in server. Each reply must decode, under its call's xid.
#![no_main]

use wbgen::data::Op;
use wbgen::proto::nfs3::{self, Reply, ReplyError};
use wbgen::proto::rpc::{self, Request};
use wbgen::proto::xdr::Reader;
use wbgen_fuzz::{answer, conversation, joined, pieces, small_server, sow};

libfuzzer_sys::fuzz_target!(init: sow("calls", seeds()), |input: &[u8]| check(input));

fn seeds() -> Vec<Vec<u8>> {
    let calls: Vec<_> = conversation().into_iter().map(|(call, _)| call).collect();
    let after_a_create = calls.iter().map(|call| joined(&[&calls[4], call]));
    after_a_create.chain([joined(&calls)]).collect()
}

fn check(input: &[u8]) {
    let server = small_server();
    for call in pieces(input) {
        let Some(reply) = answer(&server, call) else { continue };
        assert!(reply.len().is_multiple_of(4) && reply.len() <= 65_507, "{} bytes", reply.len());
        let request = Request::read(&mut Reader::new(call)).unwrap();
        let mut reply = Reader::new(&reply);
        assert_eq!(rpc::reply_xid(&mut reply), Ok(request.xid));
        if let Some(op) = Op::from_procedure(request.procedure)
            && request.program == nfs3::PROGRAM
        {
            assert_ne!(Reply::read(op, reply), Err(ReplyError::Malformed));
        }
    }
    assert!(server.walk().iter().all(|name| name.links > 0));
}
