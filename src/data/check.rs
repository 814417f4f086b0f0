//! What `wbgen check` found.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Failure;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CheckItem {
    pub topic: Topic,
    pub grade: Grade,
    pub text: String,
    /// `None` if the grade is `ok`.
    pub remedy: Option<String>,
    /// The numbers in the text, under names that carry their units.
    pub figures: BTreeMap<String, f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Topic {
    /// These three are of `--hosts`.
    Launch,
    Version,
    Ports,
    Clock,
    Pinning,
    Recording,
    Ceiling,
    Rdma,
    Reach,
    Io,
    Monitor,
    Link,
    Rights,
    Procedures,
    Limits,
    Space,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Grade {
    Ok,
    /// A run would work, but its figures might suffer.
    Warning,
    /// A run would not start.
    Failed,
}

/// One client. What could not be found out is `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClientFacts {
    pub host: String,
    /// The version and the commit of its wbgen.
    pub build: Option<String>,
    /// The library that a rank would load there. Only a launched check looks for one.
    pub mpi: Option<String>,
    pub reserved_ports: Option<bool>,
    pub io_uring: Option<bool>,
    pub cores: Option<usize>,
    /// The interfaces towards the server, and their speeds together.
    pub interfaces: Vec<String>,
    pub link_bits_per_s: Option<u64>,
    pub reaches_export: Option<bool>,
}

impl CheckItem {
    pub fn new(topic: Topic, text: impl Into<String>) -> CheckItem {
        CheckItem {
            topic,
            grade: Grade::Ok,
            text: text.into(),
            remedy: None,
            figures: BTreeMap::new(),
        }
    }

    /// An interruption is no finding, and is passed on.
    pub fn failed(topic: Topic, failure: Failure) -> Result<CheckItem, Failure> {
        let Failure::Cannot { cause, remedy } = failure else { return Err(failure) };
        Ok(CheckItem { grade: Grade::Failed, remedy: Some(remedy), ..CheckItem::new(topic, cause) })
    }

    pub fn with(mut self, name: &str, figure: f64) -> CheckItem {
        self.figures.extend(figure.is_finite().then(|| (name.into(), figure)));
        self
    }

    pub fn warn_if(mut self, is_bad: bool, remedy: &str) -> CheckItem {
        if is_bad {
            self.grade = self.grade.max(Grade::Warning);
            self.remedy =
                Some(self.remedy.map_or(remedy.into(), |first| format!("{first} {remedy}")));
        }
        self
    }
}
