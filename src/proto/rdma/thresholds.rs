//! How long a message may be inline, as both sides say when they connect (RFC 8797).

const MAGIC: [u8; 4] = [0xf6, 0xab, 0x0e, 0x18];
const VERSION: u8 = 1;
/// Sizes go in these steps. One step is what a silent peer takes.
const STEP_BYTES: usize = 1024;
/// What wbgen offers each way, as Linux does.
pub(super) const INLINE_BYTES: usize = 4096;

/// Each includes the transport's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Thresholds {
    pub call_bytes: usize,
    pub reply_bytes: usize,
}

impl Thresholds {
    pub const LEAST: Thresholds = Thresholds { call_bytes: STEP_BYTES, reply_bytes: STEP_BYTES };

    /// wbgen's private data. It declines remote invalidation, since its key serves every call.
    pub const OFFER: [u8; 8] = {
        let (size, no_flags) = ((INLINE_BYTES / STEP_BYTES - 1) as u8, 0);
        [MAGIC[0], MAGIC[1], MAGIC[2], MAGIC[3], VERSION, no_flags, size, size]
    };

    /// From the server's private data, in which a transport may have put its own bytes first.
    pub fn agreed(private_data: &[u8]) -> Thresholds {
        let bytes = |size: u8| ((usize::from(size) + 1) * STEP_BYTES).min(INLINE_BYTES);
        match private_data.windows(8).find(|it| it.starts_with(&MAGIC)) {
            Some(&[.., VERSION, _flags, sends, receives]) => {
                Thresholds { call_bytes: bytes(receives), reply_bytes: bytes(sends) }
            }
            _ => Thresholds::LEAST,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_takes_the_lower_of_the_two_sides() {
        let agreed = |before: &[u8], rest: &[u8]| {
            let both = Thresholds::agreed(&[before, &MAGIC, rest].concat());
            (both.call_bytes, both.reply_bytes)
        };
        assert_eq!(agreed(&[], &[1, 0, 3, 3]), (4096, 4096));
        assert_eq!(agreed(&[9; 3], &[1, 1, 255, 1, 0, 0]), (2048, 4096));
        assert_eq!(agreed(&[], &[2, 0, 3, 3]), (1024, 1024));
        assert_eq!(agreed(&[], &[1, 0, 3]), (1024, 1024));
    }
}
