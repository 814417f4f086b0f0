//! Whatever an RDMA server sends, each call ends once, in a whole record with its own xid, and all
//! buffers come back. The same bytes also serve as private data, and as a call.

use wbgen::proto::nfs3::{self, Call, Page, Stability};
use wbgen::proto::rdma::{Requester, Size, Terms, Thresholds, nfs_shape};
use wbgen::proto::record::{mark, whole_record};
use wbgen::proto::rpc::{CallHeader, Credential};

use super::inputs::{joined, pieces};

const SIZE: Size = Size { credits: 8, data_bytes: 64 << 10 };
const FILE: &[u8] = &[7; 32];
/// Their xids count from 0.
const CALLS: [Call<'_>; 4] = [
    Call::Getattr(FILE),
    Call::Read { file: FILE, offset: 0, bytes: 5000 },
    Call::Readdir { dir: FILE, page: Page { cookie: 0, verifier: 0, max_bytes: 8192 } },
    Call::Write { file: FILE, offset: 0, bytes: 5001, stability: Stability::Unstable },
];

fn message(xid: usize) -> Vec<u8> {
    let (mut message, call) = (Vec::new(), CALLS[xid]);
    CallHeader::new(nfs3::PROGRAM, &Credential::None).put(
        &mut message,
        xid as u32,
        call.op() as u32,
    );
    call.put(&mut message, |_| {});
    message
}

pub fn seeds() -> Vec<Vec<u8>> {
    let bytes = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_be_bytes()));
    let replies = [
        &[0, 1, 8, 0, 0, 0, 0, 0, 1, 0][..],
        &[1, 1, 8, 0, 0, 1, 1, 1, 4999, 0, 4096, 0, 0, 1, 1, 0],
        &[2, 1, 8, 1, 0, 0, 1, 1, 1, 100, 0, 16_384],
        &[3, 1, 2, 4, 2],
    ];
    let mut compound = vec![9, 0, 2, 100_003, 4, 1, 0, 0, 0, 0, 0, 1, 2, 22, 4, 7, 38];
    compound.extend([0, 0, 0, 0, 0, 0, 0, 4, 5]);
    vec![joined(&replies.map(bytes)), Thresholds::OFFER.into(), message(3), bytes(&compound)]
}

pub fn check(input: &[u8]) {
    let (shape, thresholds) = (nfs_shape(input), Thresholds::agreed(input));
    assert!(shape.argument_at + shape.argument_bytes <= input.len());
    assert!(
        [thresholds.call_bytes, thresholds.reply_bytes].iter().all(|it| (1024..=4096).contains(it))
    );

    let mut requester = Requester::new(SIZE, nfs_shape);
    let terms = Terms { thresholds, data_handle: 1, data_offset: 0 };
    let buffer = requester.open(terms).next().unwrap();
    // What a long reply to the READDIR would start with.
    requester.memory.data[16_384..][..8].copy_from_slice(&[0, 0, 0, 2, 0, 0, 0, 1]);
    let mut ends = Vec::new();
    for piece in pieces(input).map(|it| &it[..it.len().min(buffer.len())]) {
        while ends.len() < CALLS.len() {
            let call = message(ends.len());
            let Ok(room) = requester.reserve(4 + call.len()) else { break };
            room.copy_from_slice(&[&mark(call.len())[..], &call].concat());
            requester.commit(4 + call.len());
            assert!(requester.next_send().unwrap().len() <= thresholds.call_bytes);
            ends.push(0);
        }
        let arrival = buffer.start..buffer.start + piece.len();
        requester.memory.messages[arrival.clone()].copy_from_slice(piece);
        _ = requester.receive(arrival, |record| {
            let (reply, rest) = whole_record(record).unwrap();
            assert!(rest.is_empty() && reply[..4] == piece[..4]);
            ends[u32::from_be_bytes(*reply.first_chunk().unwrap()) as usize] += 1;
        });
    }
    assert!(ends.iter().all(|&count| count <= 1));
    assert_eq!(requester.has_calls(), ends.contains(&0));
    requester.close(|_| panic!("every call has left"));
    _ = requester.open(terms);
    assert!(requester.reserve(SIZE.data_bytes).is_ok());
}
