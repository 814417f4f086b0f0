//! Making frames of a load's sets and of its workers' records, off the hot path.

use std::sync::Arc;

use super::frame::{DirHead, FileHead, Frame, SetHead};
use super::record::RecordQueue;
use crate::data::{Failure, Op};
use crate::workload::Workload;
use crate::workload::fileset::{Catalogue, Kind};

/// For each worker. They take 20 MiB.
const QUEUED_RECORDS: usize = 1 << 18;
const LEAST_QUEUED_RECORDS: usize = 1 << 10;

pub struct Scribe {
    workers: usize,
    queued_records: usize,
    /// For each stream: its set's number, and each worker's queue.
    sets: Vec<(u64, Vec<Arc<RecordQueue>>)>,
}

impl Scribe {
    pub fn new(workers: usize, streams: usize) -> Scribe {
        let queued_records = (QUEUED_RECORDS / streams).max(LEAST_QUEUED_RECORDS);
        Scribe { workers, queued_records, sets: Vec::new() }
    }

    /// Call it for each stream in turn. Returns the frames that say how its set stands.
    pub fn begin_set(
        &mut self,
        name: &str,
        catalogue: &Catalogue,
        workload: &Workload,
    ) -> Result<Vec<u8>, Failure> {
        let (set, files) = (rand::random(), catalogue.active_count(Kind::File));
        if (1..self.workers as u64).contains(&files) {
            return Err(Failure::new(
                format!(
                    "a journal needs a file for each of the {} workers, in every set",
                    self.workers
                ),
                "Give more --files, or fewer --threads.",
            ));
        }
        let queue = |_| Arc::new(RecordQueue::new(self.queued_records));
        self.sets.push((set, (0..self.workers).map(queue).collect()));
        let mut frames = Vec::new();
        if files == 0 {
            return Ok(frames);
        }
        let head = SetHead {
            name: name.into(),
            seal: catalogue.seal,
            compression_ratio: workload.data.compression_ratio,
            dedup_ratio: workload.data.dedup_ratio,
            takes_names: [Op::Remove, Op::Rmdir, Op::Rename]
                .iter()
                .any(|&op| workload.ops[op] > 0.0),
            truncates: workload.truncates(),
        };
        Frame::Set { set, head }.put(&mut frames);
        for dir in &catalogue.dirs {
            let span = dir.spans[Kind::File];
            let files = span.active_slots().map(|slot| {
                let file = &catalogue.files.records[slot as usize];
                let (generation, built_bytes) = (file.generation, file.built_bytes());
                FileHead { generation, built_bytes, further_bytes: file.size_bytes - built_bytes }
            });
            let head = DirHead {
                place: dir.place,
                first_slot: span.first_slot,
                first_index: dir.key.first_file,
                first_key: dir.key.file_key(0),
                files: files.collect(),
            };
            Frame::Dir { set, head }.put(&mut frames);
        }
        Ok(frames)
    }

    pub fn queue(&self, stream: usize, worker: usize) -> Arc<RecordQueue> {
        self.sets[stream].1[worker].clone()
    }

    /// The frames of what the workers have recorded since the last time.
    pub fn take(&self) -> Vec<u8> {
        let mut frames = Vec::new();
        for &(set, ref queues) in &self.sets {
            for (records, worker) in queues.iter().map(|queue| queue.take()).zip(0..) {
                if !records.is_empty() {
                    Frame::Records { set, worker, records }.put(&mut frames);
                }
            }
        }
        frames
    }

    /// Call it once every call has ended. Also says how many records found no room.
    pub fn finish(self) -> (Vec<u8>, u64) {
        let (mut frames, mut all_dropped) = (self.take(), 0);
        for (set, queues) in self.sets {
            let dropped = queues.iter().map(|queue| queue.dropped()).sum();
            Frame::End { set, dropped }.put(&mut frames);
            all_dropped += dropped;
        }
        (frames, all_dropped)
    }
}
