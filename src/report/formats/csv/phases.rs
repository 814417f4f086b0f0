//! Results of `wbgen metadata` as CSV: a row for each phase.

use super::cells::as_text;
use crate::report::Named;

const HEADER: [&str; 13] = [
    "file",
    "label",
    "started",
    "phase",
    "verdict",
    "files",
    "files_per_s",
    "first_done_files_per_s",
    "duration_s",
    "latency_mean_us",
    "latency_p50_us",
    "latency_p99_us",
    "latency_max_us",
];

/// `None` unless all results are of that command.
pub fn phase_rows(results: &[Named]) -> Option<Vec<Vec<String>>> {
    let mut rows = vec![HEADER.map(String::from).into()];
    for Named { name, saved } in results {
        saved.metadata?;
        for phase in &saved.phases {
            let texts =
                [name, saved.label.as_deref().unwrap_or_default(), &saved.started].map(as_text);
            let us = phase.latency_us;
            let figures = [
                phase.files_per_s,
                phase.first_done_files_per_s,
                phase.duration_s,
                us.mean,
                us.p50,
                us.p99,
                us.max,
            ];
            let own = [phase.name.to_string(), phase.verdict.to_string(), phase.files.to_string()];
            rows.push(
                texts.into_iter().chain(own).chain(figures.map(|it| it.to_string())).collect(),
            );
        }
    }
    Some(rows)
}
