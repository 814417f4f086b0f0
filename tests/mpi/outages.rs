//! Outages are found in the replies of all ranks together.

use std::thread;
use std::time::Duration;

use wbgen::control::{Reporter, run_trial};
use wbgen::data::{IncidentKind, Interval, TrialPlan};
use wbgen::testing::faulty_server::{Faults, FaultyServer};

use crate::ranks::*;

/// Freezes the server once the first interval is complete, and has it thawed 1.5 s later.
struct Freezer<'scope, 'env>(&'scope thread::Scope<'scope, 'env>, &'env FaultyServer);

impl Reporter for Freezer<'_, '_> {
    fn interval(&mut self, interval: &Interval) {
        let Freezer(scope, server) = *self;
        if interval.start_ns == 0 {
            server.lock().faults.frozen = true;
            scope.spawn(move || {
                thread::sleep(Duration::from_millis(1500));
                server.lock().faults.frozen = false;
            });
        }
    }
}

#[test]
fn a_freeze_that_all_ranks_meet_is_one_stall() {
    let server = FaultyServer::start(Faults::default()).unwrap();
    let plan = TrialPlan { warmup_s: Some(0.0), duration_s: Some(3.0), ..TrialPlan::default() };
    let trial = Launch::of(3).run(|it| {
        let mut rig = it.open(&against(&server), "getattr:1")?;
        thread::scope(|scope| {
            run_trial(&mut rig, uniform(600.0), &plan, 1, &mut Freezer(scope, &server))
        })
    });
    let incidents = trial.unwrap().incidents;
    // A busy machine may add a stall of its own, but never as long a one.
    let long = Vec::from_iter(incidents.iter().filter(|it| it.length_s > 1.2));
    assert!(matches!(long[..], [it] if it.kind == IncidentKind::Stall), "{incidents:?}");
}
