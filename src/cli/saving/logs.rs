//! The files that are written as the load goes: its journal and its timeline.

use std::path::PathBuf;

use super::enclosing_job;
use super::growing_file::GrowingFile;
use crate::cli::exit::{Error, refuse_if};
use crate::cli::flags::OutputFlags;
use crate::data::{Failure, Interval, Saved, WallTime};
use crate::report::Timeline;
use crate::workload::journal;

/// It holds the latest trial, since the set-up of each changes the files.
struct JournalFile {
    file: GrowingFile,
    opening: Vec<u8>,
    has_begun: bool,
}

struct TimelineFile {
    file: GrowingFile,
    path: PathBuf,
    /// Until its first row. That of a resumed result goes on in the same file.
    needs_header: bool,
    trial: Option<Timeline>,
}

pub struct Logs {
    journal: Option<JournalFile>,
    timeline: Option<TimelineFile>,
}

impl Logs {
    pub fn open(output: &OutputFlags, saved: &Saved) -> Result<Logs, Error> {
        let setup = saved.plan.as_ref().map(|plan| &plan.setup).filter(|setup| setup.journalled);
        refuse_if(
            output.journal.is_some() && setup.is_none(),
            "--journal goes with `failover`, or with --verify under `run`, `peak` or `curve`",
        )?;
        let journal = output.journal.as_ref().zip(setup).map(|(path, setup)| {
            let (file, opening) = (GrowingFile::open(path)?, journal::opening(setup));
            Ok::<_, Failure>(JournalFile { file, opening, has_begun: false })
        });
        let timeline = output.timeline.clone().map(|path| {
            let file = GrowingFile::open(&path)?;
            let needs_header =
                file.was_empty || output.resume.is_none() && !enclosing_job::is_running();
            Ok::<_, Failure>(TimelineFile { file, path, needs_header, trial: None })
        });
        Ok(Logs { journal: journal.transpose()?, timeline: timeline.transpose()? })
    }

    /// An earlier journal stays until the first frames come.
    pub fn journal(&mut self, frames: Vec<u8>) {
        let Some(JournalFile { file, opening, has_begun }) = &mut self.journal else { return };
        if !std::mem::replace(has_begun, true) {
            file.empty();
            file.append(opening.clone());
        }
        file.append(frames);
    }

    pub fn end_journal(&mut self) -> Result<(), String> {
        let Some(journal) = &mut self.journal else { return Ok(()) };
        journal.has_begun = false;
        journal.file.flush()
    }

    /// `trial` counts from 1.
    pub fn load_started(&mut self, at: WallTime, trial: usize) {
        self.journal(journal::started(at));
        let Some(timeline) = &mut self.timeline else { return };
        if std::mem::take(&mut timeline.needs_header) {
            timeline.file.empty();
            timeline.file.append(Timeline::HEADER.into());
        }
        timeline.trial = Some(Timeline::new(at, trial));
    }

    pub fn interval(&mut self, interval: &Interval) {
        self.add_row(|trial| trial.add(interval));
    }

    pub fn load_ended(&mut self) {
        self.add_row(Timeline::take_row);
    }

    fn add_row(&mut self, row: impl FnOnce(&mut Timeline) -> Option<String>) {
        if let Some(TimelineFile { file, trial: Some(trial), .. }) = &mut self.timeline
            && let Some(row) = row(trial)
        {
            file.append(row.into());
        }
    }

    pub fn close(&mut self) -> Result<(), Failure> {
        self.load_ended();
        let Some(TimelineFile { file, path, .. }) = &mut self.timeline else { return Ok(()) };
        file.flush().map_err(|cause| {
            Failure::new(
                format!("{} ends early: {cause}", path.display()),
                "Put it on a local disk with room.",
            )
        })
    }
}
