//! A byte stream in pieces gives the records that a plain reading of the whole stream gives.

use wbgen::proto::record::{MAX_RECORD_BYTES, RecordReader, mark};
use wbgen::proto::xdr::Reader;

use super::inputs::{joined, pieces};

const KEEP_BYTES: usize = 24;
const TAIL_BYTES: usize = 12;

pub fn seeds() -> Vec<Vec<u8>> {
    vec![
        joined(&[[&mark(4)[..], b"abcd", &mark(0)].concat()]),
        joined(&[&[0, 0][..], &[0, 2, 1, 2], &mark(40), &[7; 30], &[8; 10]]),
        joined(&[&mark(50_000)[..], &[7; 100], &[8; 49_900], &mark(0)]),
    ]
}

pub fn check(input: &[u8]) {
    check_heads(input);
    check_tails(input);
}

fn check_heads(input: &[u8]) {
    let (expected, is_oversized) = plain_reading(&pieces(input).collect::<Vec<_>>().concat());
    let mut expected = expected.iter();
    let mut reader = RecordReader::new(KEEP_BYTES);
    let mut take = |record: Reader<'_>| {
        let whole = expected.next().expect("no record is made up");
        assert_eq!(record.remaining_bytes(), whole.len());
        assert!(whole.starts_with(record.rest()));
        assert!(record.rest().len() >= whole.len().min(KEEP_BYTES));
    };
    let outcome = pieces(input).try_for_each(|mut piece| {
        let skipped_bytes = reader.skippable_bytes().min(piece.len());
        if skipped_bytes > 0 {
            reader.skip(skipped_bytes, &mut take);
            piece = &piece[skipped_bytes..];
        }
        reader.feed(piece, &mut take)
    });
    assert_eq!((expected.len(), outcome.is_err()), (0, is_oversized));
}

fn check_tails(input: &[u8]) {
    let mut expected = plain_reading(&pieces(input).collect::<Vec<_>>().concat()).0.into_iter();
    let mut reader = RecordReader::with_tail(KEEP_BYTES, TAIL_BYTES);
    _ = pieces(input).try_for_each(|mut piece| {
        reader.feed_while(&mut piece, |record, tail| {
            let whole = expected.next().expect("no record is made up");
            assert!(record.rest() == whole || tail == &whole[whole.len() - TAIL_BYTES..]);
            true
        })
    });
}

fn plain_reading(mut stream: &[u8]) -> (Vec<Vec<u8>>, bool) {
    let (mut records, mut record) = (Vec::new(), Vec::new());
    while let Some((mark, rest)) = stream.split_first_chunk::<4>() {
        let length = (u32::from_be_bytes(*mark) & 0x7fff_ffff) as usize;
        if record.len() + length > MAX_RECORD_BYTES {
            return (records, true);
        }
        let Some((fragment, rest)) = rest.split_at_checked(length) else { break };
        record.extend(fragment);
        if mark[0] >= 0x80 {
            records.push(std::mem::take(&mut record));
        }
        stream = rest;
    }
    (records, false)
}
