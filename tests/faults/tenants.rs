//! A victim beside a bully, on a server with a quota for each user and on one with a single quota.

use std::time::Duration;

use wbgen::data::{Saved, Verdict};
use wbgen::server::Quota;
use wbgen::testing::faulty_server::Faults;

use crate::disturbances::repeat_if_the_host_paused;
use crate::support::*;

/// The bully's backlog lasts for seconds, so no busy machine can blur the two outcomes.
const JOB: &str = "
files = 20
fill = 'sparse'
mix = 'getattr:1'
max-latency = '300ms'

[[step]]
require = 'victim.p99 < 500ms'

[[step.tenant]]
name = 'victim'
rate = 100
uid = 1001

[[step.tenant]]
name = 'bully'
rate = '100@500ms,2k@1500ms'
uid = 1002
";

fn beside_a_bully(is_quota_per_user: bool, flags: &str) -> (Option<i32>, Saved) {
    let quota = Quota {
        calls: 50.try_into().unwrap(),
        window: Duration::from_millis(50),
        refuses_excess: false,
    };
    let filer = Filer::with(Faults { quota: Some(quota), is_quota_per_user, ..Faults::default() });
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, JOB).unwrap();
    let (code, stdout, stderr) =
        filer.spawn(&format!("job {} --json - {flags}", file.path().display())).end();
    let mut job: Saved = serde_json::from_str(&stdout).expect(&stderr);
    assert_eq!(job.calls.values().sum::<u64>(), filer.0.lock().calls().values().sum::<u64>());
    (code, job.steps.remove(0))
}

#[test]
fn a_quota_for_each_user_keeps_the_victims_p99_and_one_for_all_does_not() {
    for flags in ["", "--nfs-version 4.1"] {
        repeat_if_the_host_paused(|| {
            let (code, step) = beside_a_bully(true, flags);
            let [victim, bully] = &step.trials[0].tenants[..] else { panic!("{step:?}") };
            assert!(
                victim.all.latency_us.p99 < 500e3 && bully.all.latency_us.p99 > 1e6,
                "{:?}",
                victim.all.latency_us
            );
            assert_ne!(step.trials[0].verdict, Verdict::Ok);
            // On a busy machine either may be generator-limited, which is no pass.
            let is_shown = (victim.verdict, bully.verdict) == (Verdict::Ok, Verdict::Saturated);
            assert_eq!(
                (code, step.requirements[0].passed),
                (Some(if is_shown { 0 } else { 3 }), is_shown)
            );
        });
    }
    let (code, step) = beside_a_bully(false, "");
    assert!(step.trials[0].tenants[0].all.latency_us.p99 > 1e6);
    assert_eq!((code, step.requirements[0].passed), (Some(3), false));
}

#[test]
fn a_tenant_that_cannot_start_holds_no_other_up() {
    let filer = Filer::with(Faults { writable_only_by: Some(1001), ..Faults::default() });
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, JOB).unwrap();
    let (code, _, stderr) = filer.spawn(&format!("job {} --json -", file.path().display())).end();
    assert!(code == Some(1) && stderr.contains("bully: "), "{stderr}");
    assert!(filer.paths().iter().all(|path| !path.contains("lock-")));
}

#[test]
fn a_tenant_that_ends_before_the_others_draws_a_warning() {
    for (length, is_early) in [("duration = '500ms'", true), ("", false)] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, JOB.replace("uid = 1001", length)).unwrap();
        let filer = Filer::with(Faults::default());
        let (_, stdout, stderr) =
            filer.spawn(&format!("job {} --json -", file.path().display())).end();
        let job: Saved = serde_json::from_str(&stdout).expect(&stderr);
        let warnings = &job.steps[0].trials[0].warnings;
        assert_eq!(warnings.iter().any(|it| it.contains("victim ended after")), is_early);
    }
}
