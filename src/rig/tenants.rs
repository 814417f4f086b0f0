//! The rigs of a step's tenants, on this host or on all ranks.

use std::time::{Duration, Instant};

use super::life::RunControl;
use super::lifecycle::RigLifecycle;
use super::local::LocalRig;
use super::mpi::MpiRig;
use super::together::{Prepared, offer_together};
use super::workers::supervisor::NOTICE_NS;
use crate::data::{Failure, Load, Observer, PerOp, Rig, TenantRigs, TrialEnd};

/// Each rig has its tenant's name, for messages.
pub enum Tenancy {
    Local(Vec<(String, LocalRig)>),
    Ranks(Vec<(String, MpiRig)>),
}

impl Tenancy {
    pub fn rigs(&mut self) -> Vec<&mut dyn RigLifecycle> {
        match self {
            Tenancy::Local(rigs) => rigs.iter_mut().map(|it| &mut it.1 as _).collect(),
            Tenancy::Ranks(rigs) => rigs.iter_mut().map(|it| &mut it.1 as _).collect(),
        }
    }
}

impl TenantRigs for Tenancy {
    fn mix(&self, tenant: usize) -> PerOp<f64> {
        match self {
            Tenancy::Local(rigs) => rigs[tenant].1.mix(),
            Tenancy::Ranks(rigs) => rigs[tenant].1.mix(),
        }
    }

    fn run(
        &mut self,
        loads: &[Load],
        observers: &mut [&mut dyn Observer],
    ) -> Result<Vec<TrialEnd>, Failure> {
        let rigs = match self {
            Tenancy::Ranks(rigs) => return MpiRig::run_together(rigs, loads, observers),
            Tenancy::Local(rigs) => rigs,
        };
        let mut all = Vec::new();
        for ((name, rig), &load) in rigs.iter_mut().zip(loads) {
            let placement = rig.prepare(&load).map_err(|failure| failure.of(name))?;
            all.push(Prepared { rig, placement, load });
        }
        let control = RunControl::new(u64::MAX);
        let start = || _ = control.start.set(Instant::now() + Duration::from_nanos(NOTICE_NS));
        offer_together(all, &control, &start, observers)
    }
}
