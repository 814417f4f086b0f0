//! The checks in their order: first the client, then the export.

use super::ceiling::Ceiling;
use super::checklist::{Check, Checked};
use super::{machine, rdma};
use crate::data::{Failure, Topic, Transport};
use crate::net;
use crate::rig::local::LocalRig;
use crate::rig::placement::usable_cores;

impl Check<'_> {
    /// After an error, `checked` holds what was found until then.
    pub fn run(&self, checked: &mut Checked) -> Result<(), Failure> {
        checked.client.reserved_ports = Some(net::may_bind_reserved_ports());
        checked.client.io_uring = Some(net::probe_uring().is_ok());
        let ceiling = self.client(checked)?;
        checked.client.reaches_export = Some(false);
        if self.setup.transport == Transport::Rdma
            && let Ok(cores) = usable_cores(self.setup)
        {
            let placement = cores.place(self.setup, self.demand(), 1, usize::MAX);
            match rdma::readiness(&placement, self.rate.is_some()) {
                Ok(item) => checked.findings.push(item),
                failed => return checked.add(Topic::Rdma, failed),
            }
        }
        let (notifier, interrupt) = (self.notifier.clone(), self.interrupt.clone());
        let mut rig = match LocalRig::open(self.setup, self.workload, notifier, interrupt) {
            Ok(rig) => rig,
            Err(failure) => return checked.add(Topic::Reach, Err(failure)),
        };
        checked.facts = Some(rig.facts().clone());
        let outcome = self.export(&mut rig, ceiling, checked);
        rig.close();
        checked.calls = rig.calls();
        outcome
    }

    fn client(&self, checked: &mut Checked) -> Result<Option<Ceiling>, Failure> {
        checked.findings.push(machine::clock());
        let placement = match usable_cores(self.setup) {
            Ok(cores) => cores.place(self.setup, self.demand(), 1, usize::MAX),
            Err(failure) => return checked.add(Topic::Pinning, Err(failure)).map(|()| None),
        };
        checked.add(Topic::Pinning, machine::pinning(&placement))?;
        let ceiling = match Ceiling::measure(self, placement.cpus[0]) {
            Ok(ceiling) => ceiling,
            Err(failure) => return checked.add(Topic::Ceiling, Err(failure)).map(|()| None),
        };
        checked.findings.push(machine::recording(&self.workload.ops, ceiling.busy_ns_per_call));
        checked.findings.push(ceiling.finding(placement.cpus.len(), self.rate));
        Ok(Some(ceiling))
    }
}
