//! The seam between a study and whatever takes its samples.

use crate::data::{Failure, Finding, FindingKind, Levels, Outcome, Rate, Sample, Study};

/// Why no further sample can be had.
#[derive(Debug, PartialEq)]
pub enum Halt {
    OutOfBudget,
    /// Further load could write over the evidence.
    WrongData,
    Failed(Failure),
}

impl From<Failure> for Halt {
    fn from(failure: Failure) -> Halt {
        Halt::Failed(failure)
    }
}

impl Halt {
    /// Records how the work ended. Running out of budget is an outcome, and no failure.
    pub(super) fn explain(
        self,
        outcome: &mut Outcome,
        notes: &mut Vec<String>,
    ) -> Result<(), Failure> {
        *outcome = match self {
            Halt::OutOfBudget => Outcome::OutOfBudget,
            Halt::WrongData => Outcome::Invalid,
            Halt::Failed(Failure::Interrupted) => Outcome::Interrupted,
            Halt::Failed(_) => Outcome::CutShort,
        };
        notes.push(match self {
            Halt::Failed(failure) => return Err(failure),
            Halt::OutOfBudget => Finding::from(FindingKind::OutOfBudget).to_string(),
            Halt::WrongData => "it stopped at the first wrong data, to leave that as it is".into(),
        });
        Ok(())
    }
}

/// One sample to take.
pub struct SampleRequest<'a> {
    pub factors: &'a Levels,
    /// The peak rate that the finished samples suggest.
    pub start: Option<Rate>,
    pub seed: u64,
}

/// Takes samples: of a server, a command or a model.
pub trait Sampler {
    fn sample(&mut self, order: &SampleRequest) -> Result<Sample, Halt>;
    /// Gets the study after each new sample.
    fn save(&mut self, study: &Study);
}
