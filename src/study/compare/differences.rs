//! What makes two saved results unlike, other than their servers.

use crate::data::{Plan, PlanOption, Saved, Scope, Setup, SetupFacts};

/// Each in a few words. An option comes with its values in `a` and in `b`.
pub fn differences(a: &Saved, b: &Saved) -> Vec<String> {
    let readings =
        |it: &Saved| Some(std::mem::discriminant(&it.measurement.as_ref()?.plan.readings));
    let plans = a.plan.as_ref().zip(b.plan.as_ref());
    let others = [
        ("client machine", a.machine != b.machine),
        ("wbgen version", a.build() != b.build()),
        ("what they measure", readings(a) != readings(b)),
        ("workload", plans.is_some_and(|(a, b)| a.workload.toml != b.workload.toml)),
    ];
    let mut all: Vec<String> = others.iter().filter(|it| it.1).map(|it| it.0.into()).collect();
    match (plans, a.facts.as_ref().zip(b.facts.as_ref())) {
        (Some((a, b)), Some((facts_a, facts_b))) => {
            all.extend(of_options(&as_carried_out(a, facts_a), &as_carried_out(b, facts_b)));
        }
        (Some((a, b)), None) => all.extend(of_options(a, b)),
        (None, _) => {}
    }
    all
}

fn of_options(a: &Plan, b: &Plan) -> Vec<String> {
    let matters = |option: &&PlanOption| {
        option.scope == Scope::Load && option.group.is_used_by(a) && option.group.is_used_by(b)
    };
    let in_words = |option: &PlanOption| {
        let value =
            |plan| option.text(plan).filter(|it| !it.is_empty()).unwrap_or("not set".into());
        format!("--{} ({} against {})", option.name, value(a), value(b))
    };
    a.differences(b).filter(matters).map(in_words).collect()
}

/// The plan with what wbgen chose where it was left to, which may differ between equal plans.
fn as_carried_out(plan: &Plan, facts: &SetupFacts) -> Plan {
    let setup = Setup {
        nfs_version: Some(facts.nfs_version),
        io: Some(facts.io),
        auth: Some(facts.auth),
        uid: Some(facts.uid),
        gid: Some(facts.gid),
        fill: Some(facts.fill),
        ..plan.setup.clone()
    };
    Plan { setup, ..plan.clone() }
}
