//! A journal's bytes: a line that names the format, and then frames.
//!
//! A frame is its length, that length inverted, its CRC-32, and a [`Frame`] in postcard's encoding.
//! The numbers have 32 bits, the low byte first. Whatever a journal is cut to is a journal.

use std::io::{self, Read};

use serde::{Deserialize, Serialize};

use super::record::Record;
use crate::data::{Setup, WallTime};

const MAGIC: &[u8] = b"wbgen journal ";
const FIRST_LINE: &[u8] = b"wbgen journal 1\n";
const HEAD_BYTES: usize = 12;

#[derive(Debug, Serialize, Deserialize)]
pub enum Frame {
    /// As in a saved result.
    Setup {
        json: String,
    },
    Started {
        unix_ns: u64,
    },
    /// `set` is a number of the scribe's choice.
    Set {
        set: u64,
        head: SetHead,
    },
    /// In the order of their numbers.
    Dir {
        set: u64,
        head: DirHead,
    },
    Records {
        set: u64,
        worker: u32,
        records: Vec<Record>,
    },
    /// Every call has ended. So many of them have no record.
    End {
        set: u64,
        dropped: u64,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SetHead {
    pub name: String,
    pub seal: u32,
    pub compression_ratio: f64,
    pub dedup_ratio: f64,
    /// These two say what the load may have done after the end of a journal that was cut short.
    pub takes_names: bool,
    pub truncates: bool,
}

/// A directory when the load began.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DirHead {
    /// The parent, and this directory's number in it.
    pub place: Option<(u32, u32)>,
    /// These three are of its first file, and rise by one for each other.
    pub first_slot: u32,
    pub first_index: u32,
    pub first_key: u64,
    pub files: Vec<FileHead>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FileHead {
    pub generation: u32,
    pub built_bytes: u64,
    pub further_bytes: u64,
}

/// With what a journal begins.
pub fn opening(setup: &Setup) -> Vec<u8> {
    let mut bytes = FIRST_LINE.to_vec();
    let json = serde_json::to_string(setup).expect("a set-up is plain data");
    Frame::Setup { json }.put(&mut bytes);
    bytes
}

/// The frame that says when the load began.
pub fn started(at: WallTime) -> Vec<u8> {
    let mut bytes = Vec::new();
    Frame::Started { unix_ns: at.unix_ns }.put(&mut bytes);
    bytes
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

pub fn put_frame(body: &[u8], out: &mut Vec<u8>) {
    let length = body.len() as u32;
    out.extend([length, !length, checksum(body)].into_iter().flat_map(u32::to_le_bytes));
    out.extend(body);
}

impl Frame {
    pub fn put(&self, out: &mut Vec<u8>) {
        put_frame(&postcard::to_stdvec(self).expect("frames are plain data"), out);
    }
}

pub struct Frames<R> {
    input: R,
    read_bytes: u64,
    /// Where a frame begins that is whole, and wrong.
    pub damaged_at: Option<u64>,
}

impl<R: Read> Frames<R> {
    pub fn open(input: R) -> io::Result<Frames<R>> {
        let mut frames = Frames { input, read_bytes: 0, damaged_at: None };
        let line = frames.up_to(FIRST_LINE.len())?;
        match () {
            () if FIRST_LINE.starts_with(&line) => Ok(frames),
            () if line.starts_with(MAGIC) => {
                Err(io::Error::other("a later version of wbgen has written it"))
            }
            () => Err(io::Error::other("it is no journal of wbgen's")),
        }
    }

    fn up_to(&mut self, most_bytes: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read_bytes +=
            self.input.by_ref().take(most_bytes as u64).read_to_end(&mut bytes)? as u64;
        Ok(bytes)
    }

    /// `None` at the end, be it whole, torn or damaged.
    pub fn next(&mut self) -> io::Result<Option<Frame>> {
        let (start, head) = (self.read_bytes, self.up_to(HEAD_BYTES)?);
        let &[length, inverted, sum] = head.as_chunks().0 else { return Ok(None) };
        let [length, inverted, sum] = [length, inverted, sum].map(u32::from_le_bytes);
        let mut frame = None;
        if length == !inverted {
            let body = self.up_to(length as usize)?;
            if body.len() < length as usize {
                return Ok(None);
            }
            frame = postcard::from_bytes(&body).ok().filter(|_| checksum(&body) == sum);
        } else if head == [0; HEAD_BYTES] {
            // A machine that lost its power may leave zeros where the end was to go.
            return Ok(None);
        }
        self.damaged_at = frame.is_none().then_some(start);
        Ok(frame)
    }
}
