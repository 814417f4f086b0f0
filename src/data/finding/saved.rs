//! Findings in a saved result, where their sentences stand beside them.

use super::{Consequence, Finding, FindingKind, Verdict};

pub fn sentences<'a>(findings: impl IntoIterator<Item = &'a Finding>) -> Vec<String> {
    findings.into_iter().map(Finding::to_string).collect()
}

/// The findings that were saved. If there are none, or some that this wbgen does not know, they
/// are recovered from the sentences.
pub fn restore(saved: Vec<Finding>, reasons: &[String], warnings: &[String]) -> Vec<Finding> {
    if !saved.is_empty() && saved.iter().all(|it| it.kind != FindingKind::Unknown) {
        return saved;
    }
    let warnings = warnings.iter().map(|text| untyped(text, Consequence::Warning));
    reasons.iter().map(|text| recognise(text)).chain(warnings).collect()
}

/// Recovers as much as a resumed search or study asks about. The phrases are those of the releases
/// that saved no findings, so they never change.
fn recognise(reason: &str) -> Finding {
    let says = |phrase| reason.contains(phrase);
    let wrong_reads = reason.split_once(" of the READs gave wrong data");
    if let Some(reads) = wrong_reads.and_then(|it| it.0.replace(',', "").parse::<u64>().ok()) {
        let kind = match says("keeps no data") {
            true => FindingKind::DataNotKept,
            false => FindingKind::WrongData { may_be_overwritten: says("written over") },
        };
        kind.against(reads as f64, 0.0)
    } else if says("another run took over wbgen's folder") {
        FindingKind::FolderLost.into()
    } else if says("own lag makes up") {
        untyped(reason, Consequence::Decides(Verdict::GeneratorLimited))
    } else if ["is above the limit of", "answered only", "is saturated:", "no call succeeded for"]
        .into_iter()
        .any(says)
    {
        untyped(reason, Consequence::Decides(Verdict::Saturated))
    } else {
        untyped(reason, Consequence::Remark)
    }
}

fn untyped(text: &str, consequence: Consequence) -> Finding {
    FindingKind::Untyped { text: text.into(), consequence }.into()
}

/// For `#[serde(flatten, with)]`: saves a list of findings under the keys `notes` and `findings`.
pub mod as_notes {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::{Finding, FindingKind, restore, sentences};

    #[derive(Serialize, Deserialize)]
    struct Notes {
        notes: Vec<String>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        findings: Vec<Finding>,
    }

    pub fn serialize<S: Serializer>(findings: &[Finding], out: S) -> Result<S::Ok, S::Error> {
        let has_data = findings.iter().any(|it| !matches!(it.kind, FindingKind::Untyped { .. }));
        let notes = sentences(findings);
        Notes { notes, findings: if has_data { findings.into() } else { Vec::new() } }
            .serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Finding>, D::Error> {
        let Notes { notes, findings } = Notes::deserialize(input)?;
        Ok(restore(findings, &notes, &[]))
    }
}
