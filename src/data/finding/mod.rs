//! What the rules have found in a trial or a search. A finding is data: `kind` says what it does to
//! the verdict, and `wording` alone turns it into a sentence.

mod kind;
mod phrases;
mod qualifier;
pub mod saved;
mod wording;

use serde::{Deserialize, Serialize};

pub use kind::{Consequence, FindingKind, Relief, Verdict};

/// `value` and `limit` are in seconds, calls per second, bytes, bytes per second, counts or shares.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    #[serde(flatten)]
    pub kind: FindingKind,
    /// The operation, row or file that it is about. `None`: the whole trial or search.
    pub subject: Option<String>,
    /// What was measured.
    pub value: Option<f64>,
    /// What the value was held against: a limit, or the figure that was asked for.
    pub limit: Option<f64>,
}

impl From<FindingKind> for Finding {
    fn from(kind: FindingKind) -> Finding {
        Finding { kind, subject: None, value: None, limit: None }
    }
}

impl FindingKind {
    pub fn with_value(self, value: f64) -> Finding {
        Finding { value: Some(value), ..self.into() }
    }

    pub fn against(self, value: f64, limit: f64) -> Finding {
        Finding { value: Some(value), limit: Some(limit), ..self.into() }
    }
}

impl Finding {
    pub fn about(self, subject: impl Into<String>) -> Finding {
        Finding { subject: Some(subject.into()), ..self }
    }

    /// Whether it is listed among a trial's `reasons`, and not its `warnings`.
    pub fn is_reason(&self) -> bool {
        self.kind.consequence() != Consequence::Warning
    }

    /// What the verdict would be if this were the only finding.
    pub fn verdict(&self) -> Verdict {
        match self.kind.consequence() {
            Consequence::Decides(verdict) => verdict,
            Consequence::Remark | Consequence::Warning => Verdict::Ok,
        }
    }
}

impl Verdict {
    /// The gravest that any of the findings calls for.
    pub fn of(findings: &[Finding]) -> Verdict {
        findings.iter().map(Finding::verdict).max().unwrap_or(Verdict::Ok)
    }
}
