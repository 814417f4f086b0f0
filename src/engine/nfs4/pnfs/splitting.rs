//! Making a call's pieces: one for each stripe that it crosses, on each mirror that must have it.

use super::jobs::{Course, Errand, Job, Kind, Piece};
use super::layouts::{DataFiles, MDS};
use super::state::{MOST_PIECES, Pnfs};

impl Pnfs {
    /// For a transfer that the layout serves from end to end.
    #[inline]
    pub(super) fn split(&mut self, mut job: Job, prefers_mds: bool, now_ns: u64) -> Course {
        let (layout, writes) = (&self.layouts.all[job.layout], job.kind == Kind::Write);
        let mut start = 0;
        self.planned.clear();
        while start < job.bytes {
            let in_file = job.offset + u64::from(start);
            let Some(at) = layout.segments.iter().rposition(|it| it.serves(in_file, writes)) else {
                return Course::Mounted;
            };
            let segment = &layout.segments[at];
            let most_bytes = if writes { segment.max_write_bytes } else { segment.max_read_bytes };
            let stretch = segment.stretch_at(in_file, (job.bytes - start).min(most_bytes));
            let piece_at = |step: usize, now_ns| {
                let mirror = if segment.mirrors == 1 {
                    0
                } else {
                    (segment.best_mirror + step) % segment.mirrors
                };
                let file = segment.first_file + mirror * segment.stripes + stretch.stripe;
                let path = self.devices.servers[usize::from(layout.files[file].server)]
                    .path_for(job.layout, now_ns)?;
                Some(Piece {
                    job: 0,
                    file,
                    segment: at,
                    path,
                    start,
                    offset: stretch.offset,
                    bytes: stretch.bytes,
                })
            };
            let all = writes && !segment.writes_one_mirror;
            for step in 0..if all { segment.mirrors } else { 1 } {
                let last = if all { step + 1 } else { segment.mirrors };
                let rested = (step..last).find_map(|step| piece_at(step, now_ns));
                // With no other way, one that has failed is tried again.
                let piece = match segment.forbids_mds {
                    true => rested.or_else(|| piece_at(step, u64::MAX)),
                    false => rested.filter(|_| !prefers_mds),
                };
                match piece.filter(|_| self.planned.len() < MOST_PIECES) {
                    Some(piece) => self.planned.push(piece),
                    None => return Course::Mounted,
                }
            }
            job.is_striped |= segment.stripes > 1;
            job.forbids_mds = segment.forbids_mds;
            start += stretch.bytes;
        }
        self.begin_planned(job)
    }

    /// A COMMIT goes wherever there are unstable writes. Without any, it goes to the first stripe.
    pub(super) fn split_commit(&mut self, mut job: Job, now_ns: u64) -> Course {
        let layout = &self.layouts.all[job.layout];
        job.commits = layout.standing.unstable | layout.standing.committing;
        let first = layout.segments.iter().find(|it| it.allows_writes && !it.commits_through_mds);
        let is_rested = |&file: &usize| {
            self.devices.servers[usize::from(layout.files[file].server)]
                .path_for(0, now_ns)
                .is_some()
        };
        match (job.commits, first.map(|it| it.first_file).filter(is_rested)) {
            (0, Some(file)) => self.plan_commits(&job, 1 << file, now_ns),
            (0, None) => return Course::Mounted,
            _ => self.plan_commits(&job, job.commits, now_ns),
        }
        self.begin_planned(job)
    }

    pub(super) fn plan_commits(&mut self, job: &Job, mut files: DataFiles, now_ns: u64) {
        self.planned.clear();
        while files != 0 {
            let file = files.trailing_zeros() as usize;
            let server =
                (file != MDS).then(|| usize::from(self.layouts.all[job.layout].files[file].server));
            let path = server
                .and_then(|it| self.devices.servers[it].path_for(job.layout, now_ns))
                .unwrap_or(0);
            self.planned.push(Piece {
                job: 0,
                file,
                segment: 0,
                path,
                start: 0,
                offset: 0,
                bytes: 0,
            });
            files &= files - 1;
        }
    }

    #[inline]
    pub(super) fn begin_planned(&mut self, job: Job) -> Course {
        // The rest is kept for the returns, which make room.
        let spare_errands = if job.kind == Kind::Return { 0 } else { MOST_PIECES };
        if self.errands.room() < self.planned.len() + spare_errands || self.jobs.room() == 0 {
            return Course::NoRoom;
        }
        let number = self.begin_job(Job { open_errands: self.planned.len() as u32, ..job });
        if job.keeps_data {
            let data = &mut self.jobs[number].1;
            data.clear();
            data.resize(job.bytes as usize, 0);
        }
        if job.commits != 0 {
            let standing = &mut self.layouts.all[job.layout].standing;
            (standing.committing, standing.unstable) = (job.commits, 0);
            standing.commits += 1;
        }
        for at in 0..self.planned.len() {
            self.begin_errand(Errand::Piece(Piece { job: number, ..self.planned[at] }));
        }
        Course::Split(number)
    }
}
