//! Checks each claim that a window's report makes. The verdict follows from what the checks find.

use strum::VariantArray;

use super::evidence::Evidence;
use super::pressure::Pressure;
use super::rows::JudgedRows;
use super::warnings::warnings;
use super::{calls, data, farm};
use crate::data::{Claim, Finding, Rows, Trouble, Verdict};

pub struct Judgement {
    /// The reasons first, with the cause before its effects.
    pub findings: Vec<Finding>,
    /// The claims that stand.
    pub checked: Vec<Claim>,
    pub rows: Rows,
}

impl Evidence<'_> {
    pub fn judge(&self) -> Judgement {
        let rows = JudgedRows::new(self);
        let pressure = Pressure::of(self, &rows);
        let (mut findings, mut checked) = (Vec::new(), Vec::new());
        for &claim in Claim::VARIANTS {
            if let Some(found) = self.check(claim, &pressure, &rows) {
                checked.extend((Verdict::of(&found) == Verdict::Ok).then_some(claim));
                findings.extend(found);
            }
        }
        findings.extend(rows.findings(Trouble::Slow));
        findings.extend(warnings(self, &rows.rows, Verdict::of(&findings)));
        Judgement { findings, checked, rows: rows.rows }
    }

    /// How the claim differs from what was sent and answered. `None`: the report does not make it.
    fn check(&self, claim: Claim, pressure: &Pressure, rows: &JudgedRows) -> Option<Vec<Finding>> {
        // A server or a client that gives way loses calls and bends the mix. That is no news.
        let is_at_ease = !pressure.has_given_way();
        match claim {
            Claim::Accounts => Some(calls::accounts(self)),
            Claim::Files => Some(calls::missing_objects(self)),
            Claim::Verified => data::verification(self, pressure.is_saturated()),
            Claim::Successes => {
                let found = calls::failures(self, rows, is_at_ease);
                (is_at_ease || !found.is_empty()).then_some(found)
            }
            Claim::Clients => is_at_ease.then(|| farm::findings(self))?,
            Claim::Transfers => data::transfers(self, &rows.rows),
            Claim::Stability => data::stability(self),
            Claim::Mix => is_at_ease.then(|| calls::mix(self))?,
            Claim::Protocol => data::protocol(self),
            Claim::Client => Some(pressure.of_client.clone()),
            Claim::Rate => pressure.of_server.clone(),
            Claim::Unknown => None,
        }
    }
}
