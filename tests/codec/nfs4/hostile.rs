//! No bytes can make a decoder of version 4 panic, hang or allocate.

use allocation_counter::measure;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use wbgen::proto::nfs4::{Done, MAX_HANDLE_BYTES, ReplyError, purpose_of};
use wbgen::proto::xdr::Reader;

use super::replies::random_reply;
use super::shapes::Shapes;
use super::{opcodes, read_reply, walk_args};
use crate::hostile::damage;
use crate::{seeded, with_success_header};

fn try_every_decoder(message: Reader<'_>) {
    let is_usable = |handle: &[u8]| (1..=MAX_HANDLE_BYTES).contains(&handle.len());
    let used = measure(|| {
        _ = purpose_of(message);
        let (reply, answered) = read_reply(message);
        assert!(answered.values().sum::<u64>() <= message.rest().len() as u64 / 8);
        assert!(reply.handle.is_none_or(is_usable));
        assert!(reply.attrs.and_then(|attrs| attrs.values().handle).is_none_or(is_usable));
        match reply.result {
            Some(Done::Read { bytes, .. }) => assert!(bytes as usize <= message.remaining_bytes()),
            Some(Done::Readdir(listing)) => {
                assert!(listing.entries().count() <= message.rest().len() / 24);
                assert!(listing.entries().filter_map(|it| it.attrs.values().handle).all(is_usable));
            }
            _ => {}
        }
    });
    assert_eq!(used.count_total, 0);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn random_words_are_harmless(words in vec(prop_oneof![0..2u32, 0..60u32, any::<u32>()], 0..80)) {
        let bytes: Vec<_> = words.into_iter().flat_map(u32::to_be_bytes).collect();
        try_every_decoder(Reader::new(&bytes));
        try_every_decoder(Reader::new(&with_success_header(&[&[0; 8], &bytes[..]].concat())));
    }

    #[test]
    fn damaged_messages_are_harmless(shape: Index, seed: u64, damage in damage(), kept: Index) {
        let args = shape.get(&Shapes::new(seed).all_args()).clone();
        let reply = damage.done_to(random_reply(&opcodes(&walk_args(&args)), 99, seed));
        try_every_decoder(Reader::new(&reply));
        try_every_decoder(Reader::of_head(&reply[..kept.index(reply.len() + 1)], reply.len()));
        try_every_decoder(Reader::new(&damage.done_to(args)));
    }
}

#[test]
fn a_success_that_is_cut_anywhere_is_malformed() {
    for (seed, args) in (0..).zip((0..5).flat_map(|seed| Shapes::new(seed).all_args())) {
        let message = random_reply(&opcodes(&walk_args(&args)), 99, seed);
        // By words, since the padding after a READ's data is not needed.
        for cut in (0..message.len()).step_by(4).map(|end| Reader::new(&message[..end])) {
            try_every_decoder(cut);
            assert_eq!(read_reply(cut).0.error, Some(ReplyError::Malformed), "{seed}");
        }
    }
}
