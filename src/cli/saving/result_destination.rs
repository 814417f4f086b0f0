//! Where a result is saved: in the place that the user named, or else in one that wbgen names.

use std::path::{Path, PathBuf};

use super::result_json::to_json;
use super::writable_file::WritableFile;
use super::{enclosing_job, inputs};
use crate::cli::exit::Error;
use crate::data::{Command, Failure, Saved};
use crate::rig::Notifier;

pub struct ResultDestination {
    /// `None`: the user wants no file.
    wanted: Option<WritableFile>,
    /// Holds the result while `wanted` cannot.
    spare: Option<WritableFile>,
}

impl ResultDestination {
    /// Commands of many trials save even without a `path`.
    pub fn open(path: Option<&Path>, saved: &Saved) -> Result<ResultDestination, Error> {
        path.map_or(Ok(()), inputs::refuse_overwriting)?;
        let saves_anyway = !saved.is_derived()
            && !enclosing_job::is_running()
            && !matches!(
                saved.command,
                Command::Run
                    | Command::Check
                    | Command::Clean
                    | Command::Verify
                    | Command::Metadata
            );
        let path = path.map(Path::to_path_buf).or_else(|| saves_anyway.then(|| own_name(saved)));
        Ok(ResultDestination {
            wanted: path.as_deref().map(WritableFile::open).transpose()?,
            spare: None,
        })
    }

    /// Also in a job, which has its own use for that.
    pub fn takes_stdout(&self) -> bool {
        enclosing_job::is_running() || self.wanted.as_ref().is_some_and(WritableFile::is_stdout)
    }

    /// The file that `--resume` and `report` can read.
    pub fn lasting_name(&self) -> Option<&Path> {
        self.wanted.as_ref().filter(|file| file.is_replaceable()).map(WritableFile::name)
    }

    /// Saves between trials. A failure is told, and the load goes on.
    pub fn checkpoint(&mut self, saved: &Saved, notifier: &dyn Notifier) {
        enclosing_job::hand_in(saved);
        let Some(wanted) = &self.wanted else { return };
        let json = to_json(saved);
        // A stream takes only the final document.
        match wanted.is_replaceable().then(|| wanted.write(&json)) {
            Some(Ok(())) => return,
            Some(Err(failure)) => notifier.notice(&failure.to_string()),
            None => {}
        }
        let is_news = self.spare.is_none();
        if let Some(spare) = self.write_spare(&json, saved).filter(|_| is_news) {
            notifier.notice(&format!("keeping the result so far in {}", spare.display()));
        }
    }

    /// Saves for the last time. On failure the error says where the result went instead.
    pub fn finish(&mut self, saved: &Saved) -> Result<(), Failure> {
        enclosing_job::hand_in(saved);
        let Some(wanted) = &self.wanted else { return Ok(()) };
        let json = to_json(saved);
        match wanted.write(&json) {
            Ok(()) => {
                // A spare that stays behind does no harm.
                let _ = self.spare.take().map(|spare| std::fs::remove_file(spare.name()));
                Ok(())
            }
            Err(failure) => Err(Failure::new(failure.to_string(), self.rescue(&json, saved))),
        }
    }

    /// For a result that was only to be printed, and could not be. Returns where it went, in words.
    pub fn rescue_unsaved(&mut self, saved: &Saved) -> String {
        match &self.wanted {
            Some(file) if file.is_stdout() => "The result is on standard output.".into(),
            Some(file) => format!("The result is in {}", file.name().display()),
            None => self.rescue(&to_json(saved), saved),
        }
    }

    fn rescue(&mut self, json: &[u8], saved: &Saved) -> String {
        match self.write_spare(json, saved) {
            Some(spare) => format!("The result is in {}", spare.display()),
            None => format!(
                "No other place would take the result, so here it is:\n{}",
                String::from_utf8_lossy(json)
            ),
        }
    }

    fn write_spare(&mut self, json: &[u8], saved: &Saved) -> Option<&Path> {
        if self.spare.as_ref().is_none_or(|spare| spare.write(json).is_err()) {
            let folders = [std::env::temp_dir(), ".".into(), "/var/tmp".into(), "/dev/shm".into()];
            self.spare = Some(folders.iter().find_map(|folder| new_spare(folder, json, saved))?);
        }
        self.spare.as_ref().map(WritableFile::name)
    }
}

/// The name is random and made exclusively, since others may write in these folders too.
fn new_spare(folder: &Path, json: &[u8], saved: &Saved) -> Option<WritableFile> {
    let prefix = format!("wbgen-{}-", saved.command);
    let file = tempfile::Builder::new().prefix(&prefix).suffix(".json").tempfile_in(folder).ok()?;
    let spare = WritableFile::open(file.path()).ok()?;
    spare.write(json).ok()?;
    file.keep().ok().map(|_| spare)
}

/// Like `wbgen-peak-20250131-120000-4711.json`. The process id parts runs of the same second.
fn own_name(saved: &Saved) -> PathBuf {
    let time: String = saved.started.chars().filter(|c| c.is_ascii_digit() || *c == 'T').collect();
    format!("wbgen-{}-{}-{}.json", saved.command, time.replace('T', "-"), std::process::id()).into()
}
