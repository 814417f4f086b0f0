//! What a link tells the engine of its connections, and what the engine asks of the next read.

/// A link of datagrams, or of very many streams, leaves what is beyond so many reads to its next turn.
pub const READS_PER_TURN: usize = 64;

/// What the next read of a stream takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadPlan {
    Plenty,
    AtMost {
        bytes: usize,
    },
    /// The kernel drops up to so many, uncopied.
    Skip {
        bytes: usize,
    },
}

#[derive(Debug)]
pub enum Event<'a> {
    /// The next bytes of a stream, or one whole datagram.
    Received(&'a [u8]),
    /// The next bytes of a stream have come and were dropped, as planned.
    Skipped { bytes: usize },
    /// A part of a batch has left, where the kernel took it in several.
    SentPart,
    /// Committed bytes of which only the first `written` left this process. They start at the
    /// start of a message; on a datagram link they are one message and `written` is 0.
    NotSent { bytes: &'a [u8], written: usize, os_error: i32 },
    /// A stream ended; `os_error` is 0 if the peer closed it in good order.
    Closed { os_error: i32 },
    /// A stream that had ended is connected again.
    Opened,
}

impl Event<'_> {
    /// The `os_error` of a connection that the engine had the link drop.
    pub const RESET: i32 = libc::ECONNABORTED;
}
