//! Which figures a command will have, and of what.

use crate::data::{Command, Figure, Op, Plan, Requirement, Saved};
use crate::workload::Workload;

/// What is left of `subject` after `name`, if it begins with that.
pub(super) fn within<'a>(subject: &'a str, name: &str) -> Option<&'a str> {
    let rest = subject.strip_prefix(&name.to_lowercase())?;
    if rest.is_empty() { Some(rest) } else { rest.strip_prefix('.') }
}

/// Refuses a requirement that the result, which may be only a plan so far, could never meet.
pub fn check_names(
    saved: &Saved,
    Requirement { subject, figure, .. }: &Requirement,
) -> Result<(), String> {
    let subjects = subjects_of(saved, *figure).ok_or_else(|| {
        let usual = match saved.command {
            Command::Study | Command::Compare | Command::Measure => "; it has value",
            Command::Verify => "; it has lost_writes",
            _ => "",
        };
        format!("this `wbgen {}` has no such figure{usual}", saved.command)
    })?;
    if subjects.contains(subject) {
        return Ok(());
    }
    let names = Vec::from_iter(subjects.into_iter().filter(|name| !name.is_empty())).join(", ");
    Err(match (&**subject, &*names) {
        ("", _) => format!("put one of these and a dot before the figure: {names}"),
        (_, "") => format!("that figure is of the whole result, and not of {subject:?}"),
        _ => format!("nothing is named {subject:?}; there are {names}"),
    })
}

/// An empty name stands for the whole result.
fn subjects_of(saved: &Saved, figure: Figure) -> Option<Vec<String>> {
    use {Command::*, Figure::*};
    let whole = || vec![String::new()];
    let is_verified = saved.plan.as_ref().is_some_and(|plan| plan.setup.verify);
    let searches =
        saved.plan.as_ref().is_some_and(|it| it.curve.is_none_or(|curve| curve.to.is_none()));
    Some(match (saved.command, figure) {
        (
            Run | Command::Peak | Curve | Failover,
            Rate | Bandwidth | Mean | Quantile(_) | Errors,
        ) => {
            let of_tenants = saved.tenants.iter().flat_map(|tenant| {
                let own = |name: String| format!("{}.{name}", tenant.name.to_lowercase());
                subjects_in(&tenant.plan).into_iter().map(own).chain([tenant.name.to_lowercase()])
            });
            whole()
                .into_iter()
                .chain(saved.plan.iter().flat_map(subjects_in))
                .chain(of_tenants)
                .collect()
        }
        (Metadata, Rate | FilesPerS | Mean | Quantile(_)) => {
            saved.metadata?.phases().map(|it| it.to_string()).collect()
        }
        (Command::Peak | Curve, Figure::Peak) if searches => whole(),
        (Failover, LostWrites) if is_verified => whole(),
        (Failover, Stall) => ["", "read", "write", "metadata"].map(String::from).into(),
        (Curve, Nfsops | Ort) | (Failover, Recovery) | (Verify, LostWrites) => whole(),
        (Study | Compare | Measure, Value) if !saved.is_derived() => whole(),
        _ => return None,
    })
}

/// A load's operations, and the parts of its blend.
fn subjects_in(plan: &Plan) -> Vec<String> {
    let blend = Workload::from_toml(&plan.workload.toml).ok().filter(Workload::is_blend);
    let parts = blend.iter().flat_map(Workload::parts).map(|(part, _)| part.name.to_lowercase());
    plan.workload.ops.keys().map(Op::to_string).chain(parts).collect()
}
