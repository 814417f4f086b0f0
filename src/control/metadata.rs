//! The phases of `wbgen metadata`, one after another, and the figures of each.

use std::collections::BTreeMap;

use crate::data::{
    Failure, MetadataPlan, MetadataStage, PhaseName, PhaseResult, PhaseShare, Rig, Timing, Verdict,
};

/// With a thread that is busy for more of a phase, most calls wait in wbgen and not in the server.
const MAX_BUSY_SHARE: f64 = 0.75;

/// A call that fails ends the run, so a phase that has a result has touched each object once.
pub fn run_phases(
    rig: &mut dyn Rig,
    plan: &MetadataPlan,
    mut phase_ended: impl FnMut(PhaseResult),
) -> Result<(), Failure> {
    rig.run_metadata(plan, MetadataStage::Prepare)?;
    for name in plan.phases() {
        let result = result_of(name, &rig.run_metadata(plan, MetadataStage::Phase(name))?);
        if result.files != u64::from(plan.objects(name)) {
            return Err(Failure::new(
                format!(
                    "the phase {name} met {} objects, and {} were made",
                    result.files,
                    plan.objects(name)
                ),
                "See that nothing else changes wbgen's folder. If nothing does, tell the server's maker.",
            ));
        }
        phase_ended(result);
    }
    rig.run_metadata(plan, MetadataStage::Finish).map(drop)
}

fn result_of(name: PhaseName, shares: &[PhaseShare]) -> PhaseResult {
    let own_end_ns = |share: &PhaseShare| share.progress.last().map_or(0, |mark| mark.0);
    let start_ns = shares.iter().map(|it| it.start_ns).min().unwrap_or(0);
    let end_ns = shares.iter().map(|it| it.start_ns + own_end_ns(it)).fold(start_ns, u64::max);
    let first_end_ns =
        shares.iter().map(|it| it.start_ns + it.first_worker_done_ns).fold(end_ns, u64::min);
    let done_by = |time_ns: u64| -> u64 {
        let own = |share: &PhaseShare| {
            let passed =
                share.progress.iter().take_while(|mark| share.start_ns + mark.0 <= time_ns);
            passed.last().map_or(0, |mark| mark.1)
        };
        shares.iter().map(own).sum()
    };
    let length_ns = |until_ns: u64| (until_ns - start_ns).max(1) as f64;
    let (mut histogram, mut calls) = (Timing::default(), BTreeMap::new());
    for share in shares {
        histogram.merge(&share.latency);
        share.calls.iter().for_each(|(&op, count)| *calls.entry(op).or_default() += count);
    }
    let busy_ns = shares.iter().map(|it| it.busy_ns).max().unwrap_or(0);
    let busy_share = (busy_ns as f64 / length_ns(end_ns)).min(1.0);
    PhaseResult {
        name,
        files: done_by(end_ns),
        files_per_s: done_by(end_ns) as f64 * 1e9 / length_ns(end_ns),
        first_done_files_per_s: done_by(first_end_ns) as f64 * 1e9 / length_ns(first_end_ns),
        duration_s: length_ns(end_ns) / 1e9,
        bytes: shares.iter().map(|it| it.bytes).sum(),
        latency_us: (&histogram).into(),
        histogram,
        calls,
        busy_share,
        verdict: if busy_share > MAX_BUSY_SHARE { Verdict::GeneratorLimited } else { Verdict::Ok },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_phase_lasts_from_the_first_start_to_the_last_end() {
        const S: u64 = 1_000_000_000;
        let share = |start_ns, progress: &[(u64, u64)], busy_ns| PhaseShare {
            start_ns,
            progress: progress.into(),
            first_worker_done_ns: progress[progress.len() - 1].0,
            busy_ns,
            ..PhaseShare::default()
        };
        let quick = share(7 * S, &[(S, 50), (2 * S, 100)], S);
        let late = |busy_ns| share(8 * S, &[(S, 20), (2 * S, 40), (4 * S, 100)], busy_ns);
        let phase = result_of(PhaseName::Stat, &[quick.clone(), late(S)]);
        assert_eq!(
            (phase.files, phase.files_per_s, phase.first_done_files_per_s),
            (200, 40.0, 60.0)
        );
        assert_eq!((phase.duration_s, phase.verdict), (5.0, Verdict::Ok));
        assert_eq!(result_of(PhaseName::Stat, &[late(4 * S)]).verdict, Verdict::GeneratorLimited);
    }
}
