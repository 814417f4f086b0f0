//! What was loaded, by whom and when.

use super::block::{Fact, fact};
use super::figures::seconds;
use crate::trial::{Plan, Saved, Status, Target};

/// What was loaded. The built-in server comes early, so that no wrapping can push it down.
pub fn title(saved: &Saved) -> String {
    let command = saved.command;
    let Some(Plan { setup, workload, .. }) = &saved.plan else { return format!("wbgen {command}") };
    let server = setup.target.as_ref().map_or("the built-in server".into(), target);
    format!("wbgen {command} on {server}: {} over {}", workload.name, setup.transport)
}

pub fn target(target: &Target) -> String {
    let bracketed =
        |host: &String| if host.contains(':') { format!("[{host}]") } else { host.clone() };
    format!(
        "{}:{}",
        target.hosts.iter().map(bracketed).collect::<Vec<_>>().join(","),
        target.export
    )
}

/// Why the result is not whole, if it is not.
pub fn status(saved: &Saved) -> Option<Fact> {
    let text = match saved.status {
        Status::Finished => return None,
        Status::Running => "unfinished: wbgen was still running, or was killed".into(),
        Status::Interrupted => "interrupted: this is what was known by then".into(),
        Status::Failed => {
            let cause = saved.failure.as_deref().and_then(|text| text.lines().next());
            format!("failed: {}", cause.unwrap_or("the cause was not saved"))
        }
    };
    Some(fact("status", text))
}

pub fn stamp(saved: &Saved) -> Fact {
    let Saved { started, version, seed, .. } = saved;
    let io = saved.facts.as_ref().map_or(String::new(), |facts| format!(", {}", facts.io));
    let took = seconds(saved.elapsed_s);
    fact("started", format!("{started}, took {took}; wbgen {version}{io}, seed {seed}"))
}
