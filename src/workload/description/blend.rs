//! Several workloads on one schedule, each with its share of the calls and its own files.

use std::time::Duration;

use super::limits::MAX_PARTS;
use super::notation::{self, quoted};
use super::workload::Part;
use super::{Workload, toml_file};
use crate::data::{PerOp, TrialPlan};

impl Workload {
    /// The weights need not sum to 1. A part that is a blend itself brings its own parts.
    pub fn blend(name: &str, weighted: Vec<(Workload, f64)>) -> Result<Workload, String> {
        let mut blend = toml_file::custom();
        let usual = Duration::from_secs_f64(TrialPlan::default().max_latency_s);
        let limits = weighted.iter().map(|(part, _)| part.max_latency.unwrap_or(usual));
        blend.max_latency = limits.min().filter(|&lowest| lowest != usual);
        for (whole, weight) in weighted.into_iter().filter(|(_, weight)| *weight > 0.0) {
            for (part, share) in whole.parts() {
                let name = match whole.is_blend() {
                    true => format!("{}/{}", whole.name, part.name),
                    false => part.name.clone(),
                };
                let workload = Workload { name, max_latency: None, arrival: None, ..part.clone() };
                blend.parts.push(Part { share: share * weight, workload });
            }
        }
        blend.check_parts()?;
        blend.set("name", name).map_err(|failure| failure.to_string())?;
        blend.sum_parts()?;
        Ok(blend)
    }

    pub fn is_blend(&self) -> bool {
        !self.parts.is_empty()
    }

    /// Each with its share of the calls. A workload that is no blend is its own one part.
    pub fn parts(&self) -> impl Iterator<Item = (&Workload, f64)> + Clone {
        let parts = self.parts.iter().map(|part| (&part.workload, part.share));
        parts.chain((!self.is_blend()).then_some((self, 1.0)))
    }

    /// Changes each part, or the workload itself if it is no blend.
    pub(super) fn change_parts(
        &mut self,
        mut change: impl FnMut(&mut Workload) -> Result<(), String>,
    ) -> Result<(), String> {
        if !self.is_blend() {
            return change(self);
        }
        for Part { workload, .. } in &mut self.parts {
            change(workload)
                .map_err(|why| format!("in the part {}, {why}", quoted(&workload.name)))?;
        }
        self.sum_parts()
    }

    /// The others keep their proportions.
    pub(super) fn set_share(&mut self, index: usize, share: f64) -> Result<(), String> {
        if self.parts.len() == 1 || share <= 0.0 || share >= 1.0 {
            return Err("each part of a blend needs some of the calls".into());
        }
        let factor = (1.0 - share) / (1.0 - self.parts[index].share);
        self.parts.iter_mut().for_each(|part| part.share *= factor);
        self.parts[index].share = share;
        self.sum_parts()
    }

    fn check_parts(&self) -> Result<(), String> {
        if self.parts.len() > MAX_PARTS {
            return Err(format!("a blend may have at most {MAX_PARTS} parts"));
        }
        let names: Vec<_> =
            self.parts.iter().map(|part| part.workload.name.to_lowercase()).collect();
        match (0..names.len()).find(|&at| names[..at].contains(&names[at])) {
            Some(at) => {
                Err(format!("two parts have the name {}; give each its own", quoted(&names[at])))
            }
            None => Ok(()),
        }
    }

    /// Brings the blend's own `ops` in line with its parts.
    pub(super) fn sum_parts(&mut self) -> Result<(), String> {
        let mut shares: Vec<f64> = self.parts.iter().map(|part| part.share).collect();
        notation::normalise(&mut shares)?;
        if shares.iter().any(|&share| share < 1e-9) {
            return Err("a part's share is too small ever to get a call".into());
        }
        self.parts.iter_mut().zip(shares).for_each(|(part, share)| part.share = share);
        self.ops =
            PerOp::from_fn(|op| self.parts().map(|(part, share)| part.ops[op] * share).sum());
        Ok(())
    }
}
