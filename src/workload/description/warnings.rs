//! What a workload would do over a long run that its user may not expect.

use super::growth::{DIRS, FILES, Turnover};
use super::notation::quoted;
use super::{Pattern, Transfers, Workload};
use crate::data::Op;
use crate::data::units::bytes_text;

impl Workload {
    /// What the user should know before the workload runs, each with its remedy.
    pub fn warnings(&self) -> Vec<String> {
        if self.is_blend() {
            let of_part = |(part, _): (&Workload, f64)| {
                let name = quoted(&part.name);
                part.warnings().into_iter().map(move |text| format!("in the part {name}, {text}"))
            };
            return self.parts().flat_map(of_part).chain(self.name_warning()).collect();
        }
        let warnings = [
            self.imbalance(&FILES),
            self.imbalance(&DIRS),
            self.commit_warning(),
            self.growth_warning(),
            self.oversize_warning(Op::Read, &self.read),
            self.oversize_warning(Op::Write, &self.write),
            self.name_warning(),
        ];
        warnings.into_iter().flatten().collect()
    }

    fn imbalance(&self, kind: &Turnover) -> Option<String> {
        let (Turnover { objects, taker, .. }, (made, taken)) = (kind, kind.shares(&self.ops));
        let per_million = (made - taken).abs() * 1e6;
        if per_million < 0.5 {
            return None;
        }
        let (effect, outcome) = match made > taken {
            true => ("grows", "for as long as it runs".into()),
            false => ("drains", format!("until {taker} has nothing left to take")),
        };
        Some(format!(
            "this mix {effect} the file set by {per_million:.0} {objects} per million calls, \
             {outcome}: {:.3}% of its calls make one and {:.3}% remove one; --balance gives the \
             nearest mix that stays level",
            made * 100.0,
            taken * 100.0,
        ))
    }

    fn name_warning(&self) -> Option<String> {
        let mut texts = [&self.name, &self.about].into_iter();
        let text = quoted(texts.find(|text| text.contains(char::REPLACEMENT_CHARACTER))?);
        Some(format!("{text} had bytes that cannot be decoded; save the text as UTF-8"))
    }

    fn commit_warning(&self) -> Option<String> {
        let unstable = |(pattern, share): (Pattern, &f64)| {
            self.ops[Op::Write] * share * (1.0 - self.stable_write_share[pattern]) > 0.0
        };
        let text = match (self.write.patterns.iter().any(unstable), self.ops[Op::Commit] > 0.0) {
            (true, false) => {
                "this mix writes unstably and never commits, so the server may answer from memory \
                 alone; add --set ops.commit=…% or --set write.stable=100%"
            }
            (false, true) => {
                "this mix has no unstable writes, so its commits find nothing to do; add writes, \
                 or lower write.stable"
            }
            _ => return None,
        };
        Some(text.into())
    }

    fn growth_warning(&self) -> Option<String> {
        let appends = self.ops[Op::Write] * self.write.patterns[Pattern::Append];
        let cuts = self.ops[Op::Setattr] * self.truncate_share + self.ops[Op::Remove];
        (appends > 0.0 && cuts == 0.0).then(|| {
            "this mix appends and never truncates or removes, so files grow until they reach \
             their cap; add setattr calls with --set setattr.truncate=100%"
                .into()
        })
    }

    fn oversize_warning(&self, op: Op, transfers: &Transfers) -> Option<String> {
        let (transfer, file) = (transfers.bytes.max(), self.file_bytes.max());
        let is_random = self.ops[op] * transfers.patterns[Pattern::Random] > 0.0;
        (is_random && transfer > file).then(|| {
            format!(
                "a random {op} may ask for {}, but no file is larger than {}, so the \
                 sizes will not hold; raise --file-size or lower --io-size",
                bytes_text(transfer as u64),
                bytes_text(file as u64),
            )
        })
    }
}
