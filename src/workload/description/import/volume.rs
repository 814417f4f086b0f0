//! Counts of bytes, from which the mean size of a READ or a WRITE follows.

use super::counts::difference;

const MAX_HEADER_BYTES: f64 = 512.0;
/// No server with a counter of 32 bits moves more in one call.
const MAX_TRANSFER_BYTES: u64 = 1 << 20;

/// The bytes of the reads, or of the writes. 0: not known.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Volume {
    /// Retransmissions included.
    pub messages: u64,
    pub wire_bytes: u64,
    pub data_bytes: u64,
    pub counter: Counter,
}

/// Who counted the data. A server counts that of all versions together, and none on the wire.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Counter {
    #[default]
    Client,
    Server,
    /// Its figure fits into 32 bits, which is all that older kernels keep.
    ServerThatMayWrap,
}

impl Volume {
    pub fn of_server(messages: u64, data_bytes: u64) -> Volume {
        let is_wide = data_bytes > u32::MAX.into();
        let counter = if is_wide { Counter::Server } else { Counter::ServerThatMayWrap };
        Volume { messages, wire_bytes: 0, data_bytes, counter }
    }

    /// Version 4.2 has two operations that read.
    pub fn add(&mut self, messages: u64, wire_bytes: u64) {
        self.messages = self.messages.saturating_add(messages);
        self.wire_bytes = self.wire_bytes.saturating_add(wire_bytes);
    }

    pub fn since(self, earlier: Volume) -> Volume {
        let rise = |now, before| difference(now, before).unwrap_or(0);
        Volume {
            messages: rise(self.messages, earlier.messages),
            wire_bytes: rise(self.wire_bytes, earlier.wire_bytes),
            data_bytes: rise(self.data_bytes, earlier.data_bytes),
            ..self
        }
    }

    pub fn mean_bytes(self, calls: u64, header_bytes: f64) -> Option<u64> {
        let messages = self.messages.max(calls);
        let mean = match self.counter {
            Counter::ServerThatMayWrap if messages > u64::from(u32::MAX) / MAX_TRANSFER_BYTES => {
                0.0
            }
            Counter::Server | Counter::ServerThatMayWrap => {
                let mean = self.data_bytes as f64 / messages as f64;
                // A larger one shows that the count of calls has wrapped.
                if mean <= 4.0 * MAX_TRANSFER_BYTES as f64 { mean } else { 0.0 }
            }
            // The kernel's count of data is exact, where it agrees with the bytes on the wire.
            Counter::Client => {
                let on_wire = self.wire_bytes as f64 / messages as f64;
                let data = self.data_bytes as f64 / calls as f64;
                let agree = (0.0..=MAX_HEADER_BYTES).contains(&(on_wire - data));
                if self.data_bytes > 0 && agree { data } else { on_wire - header_bytes }
            }
        };
        (calls > 0 && mean >= 1.0).then_some(mean.round() as u64)
    }
}
