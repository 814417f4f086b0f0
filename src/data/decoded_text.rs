//! The one place where the bytes of a user's file, or of a command's output, become text.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8};

/// How much the detector sees after the ASCII at the start. It takes 0.2 s for each megabyte, and
/// one stray byte anywhere in its sample rules UTF-8 out.
const SAMPLE_BYTES: usize = 256;
/// The detector settles doubts by a country's domain. With this one it leans to Windows-1252.
const WESTERN_DOMAIN: &[u8] = b"uk";

pub struct DecodedText<'a> {
    pub text: Cow<'a, str>,
    /// The name of the encoding, if the bytes are in none of Unicode's.
    pub guessed_encoding: Option<&'static str>,
    /// Some bytes could not be decoded. U+FFFD stands for them in `text`.
    pub is_lossy: bool,
}

impl DecodedText<'_> {
    /// A byte-order mark decides between UTF-8 and UTF-16. Without one, chardetng guesses.
    pub fn of(bytes: &[u8]) -> DecodedText<'_> {
        let sampled_bytes = bytes.len().min(Encoding::ascii_valid_up_to(bytes) + SAMPLE_BYTES);
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&bytes[..sampled_bytes], sampled_bytes == bytes.len());
        let guess = detector.guess(Some(WESTERN_DOMAIN), Utf8Detection::Allow);
        let (text, encoding, is_lossy) = guess.decode(bytes);
        let guessed_encoding = (encoding.output_encoding() != UTF_8).then(|| encoding.name());
        DecodedText { text, guessed_encoding, is_lossy }
    }
}
