//! The reports that go to files: HTML, CSV and the HDR log.

use std::path::{Path, PathBuf};

use super::inputs;
use super::writable_file::{WritableFile, is_same_place};
use crate::cli::exit::{Error, refuse_if};
use crate::data::Failure;
use crate::report::origin::shell_word;
use crate::report::{self, Named};

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct ReportFileFlags {
    /// Write a page with charts
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Write a row for each trial and operation
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// Write an HdrHistogram interval log
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    pub hlog: Option<PathBuf>,
}

type Format = fn(&[Named]) -> Vec<u8>;

impl ReportFileFlags {
    fn wanted(&self) -> impl Iterator<Item = (&'static str, &Path, Format)> {
        let formats: [(_, _, Format); 3] = [
            ("html", &self.html, |results| report::page(results).into()),
            ("csv", &self.csv, report::csv),
            ("hlog", &self.hlog, |results| {
                results.iter().flat_map(|one| report::hlog(one.saved)).collect()
            }),
        ];
        formats
            .into_iter()
            .filter_map(|(flag, path, format)| Some((flag, path.as_deref()?, format)))
    }

    /// Each flag that is given, with its file.
    pub fn files(&self) -> impl Iterator<Item = (&'static str, &Path)> {
        self.wanted().map(|(flag, path, _)| (flag, path))
    }

    /// The flags, as words of a command line.
    pub fn words(&self) -> impl Iterator<Item = String> {
        self.files().map(|(flag, path)| format!("--{flag} {}", shell_word(&path.to_string_lossy())))
    }

    pub fn is_empty(&self) -> bool {
        self.wanted().next().is_none()
    }

    /// Refuses places that cannot be written, that repeat, or that hold one of `results`.
    pub fn open<'a>(
        &'a self,
        results: impl IntoIterator<Item = &'a Path>,
    ) -> Result<ReportFiles, Error> {
        let mut taken = Vec::from_iter(results);
        let mut files = Vec::new();
        for (flag, path, format) in self.wanted() {
            refuse_taken(flag, path, &taken)?;
            taken.push(path);
            files.push((WritableFile::open(path)?, format));
        }
        Ok(ReportFiles(files))
    }
}

/// Refuses a place for `--flag` that is one of the `taken` ones, an input or a result.
pub fn refuse_taken(flag: &str, path: &Path, taken: &[&Path]) -> Result<(), Error> {
    refuse_if(
        taken.iter().any(|other| is_same_place(path, other)),
        &format!("{} is named twice; give each file a name of its own", path.display()),
    )?;
    inputs::refuse_overwriting(path)?;
    // As after `report --html *.json`, where the shell makes the first result the page.
    refuse_if(
        path.extension().is_some_and(|it| it.eq_ignore_ascii_case("json")) && path.is_file(),
        &format!(
            "--{flag} would overwrite {}; put the report's own name after it, as in --{flag} all.{flag}",
            path.display()
        ),
    )
}

pub struct ReportFiles(Vec<(WritableFile, Format)>);

impl ReportFiles {
    pub fn takes_stdout(&self) -> bool {
        self.0.iter().any(|(file, _)| file.is_stdout())
    }

    /// Tries every file, and returns what went wrong.
    pub fn write(&self, results: &[Named]) -> Vec<Failure> {
        self.0.iter().filter_map(|(file, format)| file.write(&format(results)).err()).collect()
    }
}
