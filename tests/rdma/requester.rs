//! One connection's rules, a message at a time.

use wbgen::proto::nfs3::{Call, Entry, SetAttrs};
use wbgen::proto::rdma::{Requester, Shortage, Size, Terms, Thresholds, nfs_shape};
use wbgen::proto::xdr::Put;

use crate::calls::{CALLS_PER_TURN, FILE, Turns, read, record, write};

const HANDLE: u32 = 9;
const SIZE: Size = Size { credits: 8, data_bytes: 64 << 10 };

struct Client {
    requester: Requester,
    buffer_at: usize,
}

impl Client {
    /// After one NULL, whose reply grants `credits`.
    fn granted(credits: u32) -> Client {
        let mut requester = Requester::new(SIZE, nfs_shape);
        let terms = Terms { thresholds: Thresholds::LEAST, data_handle: HANDLE, data_offset: 0 };
        let buffer_at = requester.open(terms).next().unwrap().start;
        let mut client = Client { requester, buffer_at };
        client.send(1, Call::Null);
        assert_eq!(client.queue(2, Call::Null), Err(Shortage::FirstReply));
        client.hear(&[1, 1, credits, 0, 0, 0, 0, 1, 1]).unwrap().unwrap();
        client
    }

    fn queue(&mut self, xid: u32, call: Call<'_>) -> Result<(), Shortage> {
        let record = record(xid, call);
        self.requester.reserve(record.len())?.copy_from_slice(&record);
        self.requester.commit(record.len());
        Ok(())
    }

    /// The words of the message.
    fn send(&mut self, xid: u32, call: Call<'_>) -> Vec<u32> {
        self.queue(xid, call).unwrap();
        let message = self.requester.next_send().unwrap();
        let words = self.requester.memory.messages[message].as_chunks().0;
        words.iter().map(|word| u32::from_be_bytes(*word)).collect()
    }

    /// The reply that the engine gets, without its mark.
    fn hear(&mut self, words: &[u32]) -> Result<Option<Vec<u8>>, ()> {
        let (mut message, mut reply) = (Vec::new(), None);
        words.iter().for_each(|&word| message.u32(word));
        let range = self.buffer_at..self.buffer_at + message.len();
        self.requester.memory.messages[range.clone()].copy_from_slice(&message);
        self.requester.receive(range, |record| reply = Some(record[4..].to_vec())).map_err(drop)?;
        Ok(reply)
    }
}

#[test]
fn a_long_call_goes_whole_into_a_chunk_at_position_zero() {
    let (entry, target) = (Entry { dir: FILE, name: b"link" }, &[b't'; 1001]);
    let (call, mut client) =
        (Call::Symlink { entry, attrs: SetAttrs::default(), target }, Client::granted(4));
    let message = &record(2, call)[4..];
    let bytes = message.len() as u32;
    assert_eq!(client.send(2, call), [2, 1, 8, 1, 1, 0, HANDLE, bytes, 0, 4, 0, 0, 0]);
    assert_eq!(&client.requester.memory.data[4..][..message.len()], message);
}

#[test]
fn a_reply_may_name_only_the_chunk_that_its_call_offered() {
    let mut client = Client::granted(4);
    assert_eq!(client.send(2, read(5000))[4..12], [0, 1, 1, HANDLE, 5000, 0, 4096, 0]);
    let mut hear = |handle, bytes, offset| {
        client.hear(&[2, 1, 4, 0, 0, 1, 1, handle, bytes, 0, offset, 0, 0, 2, 1])
    };
    assert_eq!(hear(HANDLE, 5001, 4096), Err(()));
    assert_eq!(hear(HANDLE, 5000, 8192), Err(()));
    assert_eq!(hear(HANDLE + 1, 5000, 4096), Err(()));
    assert_eq!(hear(HANDLE, 4999, 4096).unwrap().unwrap().len(), 8 + 5000);
    assert_eq!(hear(HANDLE, 4999, 4096), Ok(None));
}

#[test]
fn a_call_of_the_server_with_the_same_xid_frees_nothing() {
    let mut client = Client::granted(1);
    client.send(2, write(5000));
    assert_eq!(client.hear(&[2, 1, 4, 0, 0, 0, 0, 2, 0]), Ok(None));
    assert_eq!(client.queue(3, Call::Null), Err(Shortage::Credit));
}

#[test]
fn a_grant_is_held_between_one_and_what_was_asked_for() {
    assert_eq!([0, 5, u32::MAX].map(|it| Client::granted(it).requester.credits()), [1, 5, 8]);
}

#[test]
fn another_version_ends_the_call_with_a_mismatch() {
    let mut client = Client::granted(4);
    client.send(2, Call::Null);
    let denied = [2u32, 1, 1, 0, 2, 2].map(u32::to_be_bytes).concat();
    assert_eq!(client.hear(&[2, 2, 4, 4, 1, 2, 2]), Ok(Some(denied)));
}

#[test]
fn a_copy_of_a_call_is_withheld_and_hastens_the_new_connection() {
    let seconds_until_stuck = |is_repeated| {
        let mut client = Client::granted(4);
        client.send(2, read(5000));
        if is_repeated {
            client.queue(2, read(5000)).unwrap();
            let mut unsent = Vec::new();
            client.requester.take_withheld(|record| unsent.push(record.to_vec()));
            assert_eq!((client.requester.next_send(), unsent), (None, vec![record(2, read(5000))]));
        }
        (1..100).find(|_| client.requester.is_stuck_a_second_later())
    };
    assert_eq!([false, true].map(seconds_until_stuck), [Some(60), Some(5)]);
}

#[test]
fn a_link_allocates_nothing_for_its_calls() {
    let records = [Call::Getattr(FILE), read(1 << 20), write(8 << 10)].map(|it| record(0, it));
    let mut turns = Turns::new();
    assert_eq!(turns.take(&records[0]), 1);
    let allocations = allocation_counter::measure(|| {
        for record in records.iter().cycle().take(3000) {
            assert_eq!(turns.take(record), CALLS_PER_TURN);
        }
    });
    assert_eq!(allocations.count_total, 0);
}
