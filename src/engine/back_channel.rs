//! Answering the calls that a server makes to the client.

use super::{Caller, Engine};
use crate::net::Outbox;
use crate::proto::nfs4::callback::{Callback, MAX_REPLY_BYTES};
use crate::proto::record::{self, MARK_BYTES};
use crate::proto::xdr::{Reader, Writer};

/// A session has one callback at a time. A server repeats one that is not answered.
pub const MOST_REPLIES: usize = 64;

#[derive(Debug)]
pub struct CallbackReply {
    connection: usize,
    epoch: u16,
    record: [u8; MARK_BYTES + MAX_REPLY_BYTES],
    record_bytes: usize,
}

impl<C: Caller> Engine<C> {
    /// False if the message is no callback.
    #[cold]
    pub(super) fn take_callback(&mut self, connection: usize, message: &[u8]) -> bool {
        let Ok(callback) = Callback::read(Reader::new(message)) else { return false };
        let mut record = [0; _];
        let mut out = Writer::new(&mut record[MARK_BYTES..]);
        callback.put_reply(&mut out, self.caller.called_back(&callback));
        let (bytes, epoch) = (out.written_bytes(), self.connections[connection].epoch);
        record[..MARK_BYTES].copy_from_slice(&record::mark(bytes));
        if self.callback_replies.len() < MOST_REPLIES {
            let record_bytes = MARK_BYTES + bytes;
            self.callback_replies.push(CallbackReply { connection, epoch, record, record_bytes });
        }
        true
    }

    #[cold]
    pub(super) fn answer_callbacks(&mut self, outbox: &mut Outbox<'_>) {
        self.callback_replies.retain(
            |&CallbackReply { connection, epoch, ref record, record_bytes }| {
                if self.connections[connection].epoch != epoch {
                    return false;
                }
                let Some(room) = outbox.reserve(connection, record_bytes) else { return true };
                room.copy_from_slice(&record[..record_bytes]);
                outbox.commit(connection, record_bytes);
                false
            },
        );
    }
}
