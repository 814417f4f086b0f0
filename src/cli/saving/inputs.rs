//! The files that this command has read, which no output may replace.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::writable_file::is_same_place;
use crate::cli::exit::{Error, refuse_if};

/// Plans and blends name further files, so the flags alone do not tell them all.
static READ: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

pub fn protect(path: &Path) {
    if path != "-" && path.is_file() {
        READ.lock().unwrap_or_else(PoisonError::into_inner).insert(path.into());
    }
}

pub fn refuse_overwriting(output: &Path) -> Result<(), Error> {
    let read = READ.lock().unwrap_or_else(PoisonError::into_inner);
    refuse_if(
        read.iter().any(|input| is_same_place(output, input)),
        &format!(
            "{} is an input, and would be lost; give the output another name",
            output.display()
        ),
    )
}
