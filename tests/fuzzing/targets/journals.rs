//! The frames of a journal, with right checksums, read back from a server whose files hold anything.

use wbgen::data::ReadData;
use wbgen::workload::call::{Decoded, Request, Response};
use wbgen::workload::fileset::{Handle, SetRoot};
use wbgen::workload::journal::{Ledger, ReadBackTask, put_frame};
use wbgen::workload::provision::Task;
use wbgen::workload::traffic::Export;

use super::inputs::{files_in, joined, pieces};

const FIRST_LINE: &[u8] = b"wbgen journal 1\n";

pub fn seeds() -> Vec<Vec<u8>> {
    let bodies = |journal: Vec<u8>| {
        let (mut rest, mut bodies) = (&journal[FIRST_LINE.len()..], Vec::new());
        while let Some((head, tail)) = rest.split_first_chunk::<12>() {
            let body;
            (body, rest) = tail.split_at(u32::from_le_bytes(head.as_chunks().0[0]) as usize);
            bodies.push(body);
        }
        joined(&bodies)
    };
    files_in("tests/simulation/samples").into_iter().map(bodies).collect()
}

pub fn check(input: &[u8]) {
    _ = Ledger::read(&[FIRST_LINE, input].concat()[..]);
    let mut journal = FIRST_LINE.to_vec();
    pieces(input).for_each(|body| put_frame(body, &mut journal));
    let Ok(ledger) = Ledger::read(&journal[..]) else { return };
    let (handle, data) = (Handle::new(b"h"), &input[..input.len().min(200)]);
    let root = SetRoot { folder: handle, fsid: 1, name: "set".into() };
    let export = Export {
        root: handle,
        max_read_bytes: 4096,
        max_write_bytes: 4096,
        max_listing_bytes: 4096,
        keeps_files_open: false,
    };
    for set in &ledger.sets {
        let (mut task, mut next) = (ReadBackTask::new(set, &root, export), None);
        while let Some(job) = next.take().or_else(|| task.fresh_job(true)) {
            let response = match task.request(&job, &mut Default::default()) {
                Request::Read { bytes, .. } => {
                    let bytes = &data[..data.len().min(bytes as usize)];
                    task.take_data(&job, ReadData { bytes, at_end: true });
                    Response::Read { bytes: bytes.len() as u32 }
                }
                _ => Response::Object { handle: Some(&handle), attrs: None },
            };
            next = task.advance::<Decoded>(&job, Ok(response)).unwrap();
        }
        let read_back = task.finish("set", ledger.started);
        assert!(
            read_back.first_lost.iter().all(|loss| !loss.to_string().contains(char::is_control))
        );
    }
}
