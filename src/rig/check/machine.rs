//! Checks of the client alone: its clock, its cores, and what recording costs on them.

use std::fs;
use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::data::{CheckItem, Failure, PerOp, TimingRecorder, Topic};
use crate::rig::placement::Placement;
use crate::sys::cores::Confined;

const CLOCK_SOURCE: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";
/// A reading that takes longer goes through the kernel or to a device.
const MAX_CLOCK_READ_NS: f64 = 200.0;
const MAX_CLOCK_STEP_NS: f64 = 1000.0;
const SPIN: Duration = Duration::from_millis(500);
/// A longer gap between two readings of the clock means that something else had the core.
const GAP: Duration = Duration::from_micros(20);
/// From here on the gaps show in the 99th percentile.
const MAX_LOST_SHARE: f64 = 0.01;
const MAX_RECORDING_SHARE: f64 = 0.25;

/// The cost of one `step`, from the quickest of several rounds, which nothing interrupted.
fn cost_ns(mut step: impl FnMut(u64)) -> f64 {
    const STEPS: u64 = 10_000;
    let mut round = |_| {
        let start = Instant::now();
        (0..STEPS).for_each(&mut step);
        start.elapsed().as_nanos() as f64 / STEPS as f64
    };
    (0..20).map(&mut round).fold(f64::MAX, f64::min)
}

pub fn clock() -> CheckItem {
    let step = |_| {
        let start = Instant::now();
        std::iter::repeat_with(|| start.elapsed().as_nanos()).find(|ns| *ns > 0)
    };
    let step_ns = (0..20).filter_map(step).min().unwrap_or_default() as f64;
    let source = fs::read_to_string(CLOCK_SOURCE).unwrap_or("an unknown source".into());
    judge_clock(source.trim(), cost_ns(|_| _ = black_box(Instant::now())), step_ns)
}

fn judge_clock(source: &str, read_ns: f64, step_ns: f64) -> CheckItem {
    let text = format!("{source}: {read_ns:.0} ns to read, in steps of {step_ns:.0} ns or less");
    CheckItem::new(Topic::Clock, text).with("read_ns", read_ns).with("step_ns", step_ns).warn_if(
        read_ns > MAX_CLOCK_READ_NS || step_ns > MAX_CLOCK_STEP_NS,
        &format!("A slow or coarse clock blurs every latency. If it is offered, write tsc to {CLOCK_SOURCE}."),
    )
}

/// How a thread that spins on one core is kept from it.
#[derive(Clone, Copy, Default)]
struct Gaps {
    lost_share: f64,
    longest_us: f64,
}

fn gaps_on(cpu: usize) -> Option<Gaps> {
    let _pinned = Confined::to(&[cpu])?;
    let start = Instant::now();
    let (mut last, mut lost, mut longest) = (start, Duration::ZERO, Duration::ZERO);
    while last - start < SPIN {
        let now = Instant::now();
        let gap = now - std::mem::replace(&mut last, now);
        lost += if gap > GAP { gap } else { Duration::ZERO };
        longest = longest.max(gap);
    }
    let lost_share = lost.div_duration_f64(last - start);
    Some(Gaps { lost_share, longest_us: longest.as_secs_f64() * 1e6 })
}

/// Spins on all the workers' cores at once, as a run does, so that a quota on CPU time shows too.
pub fn pinning(placement: &Placement) -> Result<CheckItem, Failure> {
    let gaps: Option<Vec<Gaps>> = std::thread::scope(|scope| {
        let spawn = |&cpu| std::thread::Builder::new().spawn_scoped(scope, move || gaps_on(cpu));
        let spinners: Vec<_> = placement.cpus.iter().map(spawn).collect();
        spinners.into_iter().map(|spinner| spinner.ok()?.join().ok()?).collect()
    });
    let cannot =
        || Failure::new("cannot pin the workers", "Give fewer --threads, or other --cpus.");
    Ok(judge_pinning(placement, &gaps.ok_or_else(cannot)?))
}

fn judge_pinning(placement: &Placement, gaps: &[Gaps]) -> CheckItem {
    let worst = |figure: fn(&Gaps) -> f64| gaps.iter().map(figure).fold(0.0, f64::max);
    let (lost_share, longest_us) = (worst(|gaps| gaps.lost_share), worst(|gaps| gaps.longest_us));
    let cpus = placement.cpus.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
    let text = format!(
        "workers on CPU {cpus}; at worst a worker lost {:.2}% of its time, and {longest_us:.0} µs at once",
        lost_share * 100.0
    );
    CheckItem::new(Topic::Pinning, text)
        .with("workers", gaps.len() as f64)
        .with("lost_share", lost_share)
        .with("longest_gap_us", longest_us)
        .warn_if(
            placement.is_crowded,
            "The workers share CPUs: give fewer --threads, or more --cpus.",
        )
        .warn_if(
            lost_share > MAX_LOST_SHARE,
            "Lost time shows as lag. Choose idle cores with --cpus, move interrupts off them, and \
             lift any CPU quota.",
        )
}

/// Each call goes into three histograms of its operation.
pub fn recording(mix: &PerOp<f64>, busy_ns_per_call: f64) -> CheckItem {
    let used = mix.values().filter(|share| **share > 0.0);
    let mut recorders: Vec<[TimingRecorder; 3]> = used.map(|_| Default::default()).collect();
    let call_ns = cost_ns(|call| {
        let hash = call.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let op = ((hash >> 48) as usize * recorders.len()) >> 16;
        let latency_ns = 50_000 + ((hash >> 16) & 0xf_ffff);
        recorders[op].iter_mut().for_each(|recorder| recorder.record(black_box(latency_ns), 1));
    });
    black_box(recorders);
    judge_recording(call_ns, busy_ns_per_call)
}

fn judge_recording(call_ns: f64, busy_ns_per_call: f64) -> CheckItem {
    let share = call_ns / busy_ns_per_call;
    let text = format!("{call_ns:.0} ns a call, {:.1}% of a worker's work on it", share * 100.0);
    CheckItem::new(Topic::Recording, text).with("call_ns", call_ns).with("share", share).warn_if(
        share > MAX_RECORDING_SHARE,
        "Recording lowers the ceiling here. Use a release build, and more --threads.",
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Grade;

    #[test]
    fn each_check_can_pass_and_can_warn() {
        let grades = |findings: [CheckItem; 3]| findings.map(|finding| finding.grade);
        let expected = [Grade::Ok, Grade::Warning, Grade::Warning];
        let clocks = [(20.0, 20.0), (900.0, 900.0), (20.0, 4e6)];
        assert_eq!(grades(clocks.map(|(read, step)| judge_clock("", read, step))), expected);
        let pinning = |(is_crowded, lost_share)| {
            let placement = Placement {
                has_few_connections: false,
                cpus: vec![1, 2],
                connections: 2,
                other_cpus: vec![],
                is_crowded,
            };
            judge_pinning(&placement, &[Gaps::default(), Gaps { lost_share, longest_us: 50.0 }])
        };
        assert_eq!(grades([(false, 0.001), (true, 0.0), (false, 0.02)].map(pinning)), expected);
        assert_eq!(grades([10.0, 60.0, 190.0].map(|ns| judge_recording(ns, 200.0))), expected);
    }
}
