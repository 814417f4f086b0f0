//! How a command ends: the exit codes that scripts rely on.

use crate::data::{Failure, Outcome};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Valid = 0,
    CouldNotRun = 1,
    Usage = 2,
    /// Saturated, generator-limited, invalid or out of budget. The result is still written.
    NotValid = 3,
    /// Valid, and short of a `--require`.
    Missed = 4,
    Interrupted = 130,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// The command line is wrong. The text names the remedy.
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Failed(#[from] Failure),
}

impl Error {
    pub fn usage(text: impl Into<String>) -> Error {
        Error::Usage(text.into())
    }

    pub fn exit(&self) -> Exit {
        match self {
            Error::Usage(_) => Exit::Usage,
            Error::Failed(Failure::Cannot { .. }) => Exit::CouldNotRun,
            Error::Failed(Failure::Interrupted) => Exit::Interrupted,
        }
    }
}

/// Whether `outcome` earns exit code 0.
pub fn is_valid(outcome: Outcome) -> Result<bool, Failure> {
    match outcome {
        Outcome::Interrupted => Err(Failure::Interrupted),
        outcome => Ok(outcome == Outcome::Ok),
    }
}

/// Refuses the command line with `text` if `wrong` holds.
pub fn refuse_if(wrong: bool, text: &str) -> Result<(), Error> {
    if wrong { Err(Error::usage(text)) } else { Ok(()) }
}
