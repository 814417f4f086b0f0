//! A result as an HdrHistogram interval log of latencies in nanoseconds.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use crate::data::units::printable;
use crate::data::{Saved, Timing, TrialResult};
use crate::report::content::origin;
use crate::report::content::trial::trial_line;

const INTO_MEMORY: &str = "a vector takes every byte, and no count nears 2^63";
const LEGEND: &str =
    "\"StartTimestamp\",\"Interval_Length\",\"Interval_Max\",\"Interval_Compressed_Histogram\"\n";

/// The log's clock starts with the first load. Trials that lack their times follow each other.
pub fn hlog(saved: &Saved) -> Vec<u8> {
    let (mut log, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let start_of = |trial: &TrialResult| trial.started_at().map(SystemTime::from);
    let started = saved.trials.first().and_then(start_of);
    let started = started.or(humantime::parse_rfc3339(&saved.started).ok()).unwrap_or(UNIX_EPOCH);
    // The space keeps a comment from passing for one of the format's own, which open with "#[".
    let comment = |text: &str| format!(" {}", printable(text.as_bytes()));
    IntervalLogWriterBuilder::new()
        .add_comment("[Histogram log format version 1.3]")
        .add_comment(&comment(&origin::title(saved)))
        .add_comment(" Latency from the due time in nanoseconds; Interval_Max is in milliseconds.")
        .with_start_time(started)
        .with_base_time(started)
        .begin_log_with(&mut log, &mut serializer)
        .expect(INTO_MEMORY);
    log.extend(LEGEND.bytes());
    let mut builder = IntervalLogWriterBuilder::new();
    let builder = builder.with_max_value_divisor(1e6);
    let mut writer = builder.begin_log_with(&mut log, &mut serializer).expect(INTO_MEMORY);
    let span = |s: f64| Duration::try_from_secs_f64(s).unwrap_or_default();
    let mut trial_start_s = 0.0;
    for (number, trial) in (1..).zip(&saved.trials) {
        let since_first = start_of(trial).and_then(|it| it.duration_since(started).ok());
        trial_start_s = since_first.map_or(trial_start_s, |it| it.as_secs_f64().max(trial_start_s));
        writer.write_comment(&comment(&trial_line(number, trial))).expect(INTO_MEMORY);
        for Line { tag, start_s, length_s, latency } in lines(trial) {
            let (start, tag) = (span(trial_start_s + start_s), tag.and_then(Tag::new));
            writer
                .write_histogram(&latency.histogram(), start, span(length_s), tag)
                .expect(INTO_MEMORY);
        }
        trial_start_s += trial.load_s;
    }
    log
}

struct Line<'a> {
    tag: Option<&'static str>,
    start_s: f64,
    length_s: f64,
    latency: &'a Timing,
}

/// Each operation over the whole window, then all calls stretch by stretch.
fn lines(trial: &TrialResult) -> impl Iterator<Item = Line<'_>> {
    let (start_s, length_s) = (trial.warmup_s, trial.duration_s);
    let by_op = trial.ops.iter().map(move |(op, measured)| Line {
        tag: Some(op.name()),
        start_s,
        length_s,
        latency: &measured.histograms.latency,
    });
    let stretches = trial.timeline.iter().map(|point| Line {
        tag: None,
        start_s: point.start_s,
        length_s: point.length_s,
        latency: &point.latency,
    });
    let window_s = start_s..start_s + length_s;
    by_op.chain(
        stretches.filter(move |line| window_s.contains(&(line.start_s + line.length_s / 2.0))),
    )
}
