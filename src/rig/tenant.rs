//! The rig of one of several tenants, which has threads, connections and files of its own.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::life::RunControl;
use super::local::LocalRig;
use super::start_line::StartLine;
use super::workers::supervisor::NOTICE_NS;
use crate::data::{Failure, Load, Observer, PerOp, Rig, TrialEnd};

/// One set is built at a time, so that a quota of the whole server slows no build twice.
static BUILDING: Mutex<()> = Mutex::new(());

/// It offers one load, which begins with those of the others on the line.
pub struct TenantRig<'a> {
    pub rig: &'a mut LocalRig,
    pub line: &'a StartLine,
}

impl Rig for TenantRig<'_> {
    fn mix(&self) -> PerOp<f64> {
        self.rig.mix()
    }

    /// If another tenant fails first, this one ends as if it were interrupted.
    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let turn = BUILDING.lock().unwrap_or_else(PoisonError::into_inner);
        let mut placement = self.rig.prepare(load)?;
        drop(turn);
        // On a machine with few cores, another tenant's worker may be on the same one.
        placement.is_crowded = true;
        self.line.meet().ok_or(Failure::Interrupted)?;
        let control = RunControl::new(load.end_ns);
        let start = || match self.line.meet() {
            Some(met_at) => _ = control.start.set(met_at + Duration::from_nanos(NOTICE_NS)),
            None => control.abort(),
        };
        let mut end = self.rig.offer(load, &placement, &control, &start, observer)?;
        // Most likely that is another tenant, and no other wbgen.
        end.client.contested_cpu = None;
        Ok(end)
    }
}
