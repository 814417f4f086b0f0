//! Several tenants' loads at once, and the one trial that they add up to.

use std::collections::BTreeMap;

use super::trial::{Order, Schedule, Trial};
use crate::data::{
    Failure, Finding, FindingKind, Measured, Op, OpRecord, Tenant, TenantRigs, TrialResult, Verdict,
};

const LEAST_SHARED_TIME: f64 = 0.95;

/// Each tenant comes with its seed, and has a pace and a fixed length.
pub fn run_tenants(
    rigs: &mut dyn TenantRigs,
    tenants: &[(Tenant, u64)],
) -> Result<TrialResult, Failure> {
    let no_load = || Failure::new("a tenant has no load", "Give each a rate.");
    let trials = tenants.iter().map(|(Tenant { plan, .. }, seed)| {
        let pace = plan.pace.ok_or_else(no_load)?;
        let order = Order::new(pace, Schedule::new(pace, &plan.trial), None);
        Ok(Trial { order, plan: &plan.trial, seed: *seed, connection_factor: 1 })
    });
    let results = Trial::run_together(&trials.collect::<Result<Vec<_>, Failure>>()?, rigs)?;
    let named = results
        .into_iter()
        .zip(tenants)
        .map(|(result, (it, _))| TrialResult { name: Some(it.name.clone()), ..result });
    sum_of(named.collect()).ok_or_else(no_load)
}

/// It has the gravest of their verdicts.
fn sum_of(tenants: Vec<TrialResult>) -> Option<TrialResult> {
    let longest = tenants.iter().max_by(|a, b| a.duration_s.total_cmp(&b.duration_s))?.clone();
    let over_all = |per_s: fn(&TrialResult) -> f64| {
        let calls: f64 = tenants.iter().map(|it| per_s(it) * it.duration_s).sum();
        calls / longest.duration_s.max(1e-9)
    };
    let by_op = |records: fn(&TrialResult) -> &BTreeMap<Op, Measured>| {
        let mut sums = BTreeMap::<Op, OpRecord>::new();
        for (&op, measured) in tenants.iter().flat_map(records) {
            sums.entry(op).or_default().merge(&measured.into());
        }
        sums.into_iter().map(|(op, record)| (op, record.into())).collect()
    };
    let (mut all, mut errors) = (OpRecord::default(), BTreeMap::new());
    for tenant in &tenants {
        all.merge(&(&tenant.all).into());
        tenant.errors.iter().for_each(|(name, n)| *errors.entry(name.clone()).or_default() += n);
    }
    let achieved_rate = over_all(|it| it.achieved_rate);
    let is_open = tenants.iter().all(|it| it.offered_rate.is_some());
    let mut sum = TrialResult {
        name: None,
        offered_rate: is_open.then(|| over_all(TrialResult::load_per_s)),
        achieved_rate,
        iops: Some(achieved_rate),
        mb_per_s: Some(all.counts.megabytes_per_s(all.bytes, achieved_rate)),
        all: all.into(),
        ops: by_op(|it| &it.ops),
        added: by_op(|it| &it.added),
        errors,
        threads: tenants.iter().map(|it| it.threads).sum(),
        connections: tenants.iter().map(|it| it.connections).sum(),
        files: tenants.iter().map(|it| it.files).sum(),
        file_bytes: tenants.iter().map(|it| it.file_bytes).sum(),
        stray_replies: tenants.iter().map(|it| it.stray_replies).sum(),
        vanished_files: tenants.iter().map(|it| it.vanished_files).sum(),
        busy_share: tenants.iter().map(|it| it.busy_share).fold(0.0, f64::max),
        behind_share: tenants.iter().map(|it| it.behind_share).fold(0.0, f64::max),
        interrupted: tenants.iter().any(|it| it.interrupted),
        // Only each tenant has these.
        checked: Vec::new(),
        protocol: None,
        operations: None,
        sessions: None,
        clients: None,
        rows: Default::default(),
        bursts: None,
        stretches: Vec::new(),
        verification: None,
        final_commit: Default::default(),
        hot_files: None,
        client: Default::default(),
        incidents: Vec::new(),
        unlisted_incidents: Default::default(),
        depth: None,
        stable: None,
        estimate: None,
        timeline: Vec::new(),
        ..longest
    };
    let troubled = tenants.iter().filter(|it| it.verdict != Verdict::Ok).map(|tenant| {
        let finding: Finding = FindingKind::TenantNotOk { verdict: tenant.verdict }.into();
        finding.about(tenant.name.clone().unwrap_or_default())
    });
    let last_s = tenants.iter().map(|it| it.load_s).fold(0.0, f64::max);
    let early = tenants.iter().filter(|it| it.load_s < last_s * LEAST_SHARED_TIME).map(|tenant| {
        let finding = FindingKind::TenantEndedEarly.against(tenant.load_s, last_s);
        finding.about(tenant.name.clone().unwrap_or_default())
    });
    sum.revise(|_| false, troubled.chain(early));
    Some(TrialResult { tenants, ..sum })
}
