//! A fabric that answers each call at once and allocates nothing, so that only the client's own
//! work shows. It moves no data, as a card takes that off the processor.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::net::rdma::Fabric;
use crate::proto::rdma::{Memory, Size, Terms, Thresholds};
use crate::proto::rpc;
use crate::proto::xdr::{Put, Writer};

/// The results of a GETATTR, and about those of a READ or a WRITE.
const RESULT_BYTES: usize = 88;

/// For one connection.
pub struct Mirror {
    began: Instant,
    receives: VecDeque<Range<usize>>,
    replies: Vec<Range<usize>>,
}

impl Default for Mirror {
    fn default() -> Mirror {
        Mirror {
            began: Instant::now(),
            receives: VecDeque::with_capacity(Size::MOST_CREDITS),
            replies: Vec::with_capacity(Size::MOST_CREDITS),
        }
    }
}

impl Fabric for Mirror {
    fn now_ns(&self) -> u64 {
        self.began.elapsed().as_nanos() as u64
    }

    fn connect(&mut self, _: usize, _: &mut Memory) -> io::Result<Option<Terms>> {
        let thresholds = Thresholds::agreed(&Thresholds::OFFER);
        Ok(Some(Terms { thresholds, data_handle: 1, data_offset: 0 }))
    }

    fn send_room(&self, _: usize) -> usize {
        Size::MOST_CREDITS
    }

    fn post(
        &mut self,
        _: usize,
        memory: &mut Memory,
        receives: &[Range<usize>],
        sends: &[Range<usize>],
    ) -> Result<(), i32> {
        self.receives.extend(receives.iter().cloned());
        for send in sends {
            let call: [u8; 44] = *memory.messages[send.start..].first_chunk().ok_or(libc::EIO)?;
            let word = |at: usize| u32::from_be_bytes(call.as_chunks().0[at]);
            let buffer = self.receives.pop_front().ok_or(libc::ENOBUFS)?;
            let mut out = Writer::new(&mut memory.messages[buffer.clone()]);
            out.u32s([word(0), 1, Size::MOST_CREDITS as u32, 0, 0]);
            // A Write chunk comes back full.
            if (word(4), word(5)) == (0, 1) {
                out.raw(&call[20..]);
            }
            out.u32s([0, 0]);
            rpc::put_success(&mut out, word(0));
            out.raw(&[0; RESULT_BYTES]);
            self.replies.push(buffer.start..buffer.start + out.written_bytes());
        }
        Ok(())
    }

    fn poll(
        &mut self,
        _: usize,
        _: &mut Memory,
        arrivals: &mut Vec<Range<usize>>,
    ) -> Result<(), i32> {
        arrivals.append(&mut self.replies);
        Ok(())
    }

    fn arm(&mut self) {}

    fn wait(&mut self, _: Duration, _: &mut dyn FnMut(usize, i32)) -> io::Result<()> {
        Ok(())
    }

    fn close(&mut self, _: usize, _: &mut Memory) {
        self.receives.clear();
        self.replies.clear();
    }
}
