//! What every step of a rig works with: its mount, connector, cores and share of the load.

use std::sync::Arc;

use super::interrupt::Interrupt;
use super::notifier::Notifier;
use super::placement::Cores;
use super::rank_share::RankShare;
use crate::data::{Failure, Setup, Target};
use crate::engine::{CALL_OVERHEAD_BYTES, Nfs3Caller};
use crate::rig::client::connector::Connector;
use crate::rig::client::mount::Mount;
use crate::rig::client::{names, sources};
use crate::workload::{DataShape, Payload};

/// After an interrupt, calls in flight get this long to end.
pub const DRAIN_NS: u64 = 2_000_000_000;
/// Room for a reply's header, beside its listing or link target.
pub const REPLY_HEAD_BYTES: usize = 8 << 10;

pub struct Context {
    pub setup: Setup,
    pub mount: Mount,
    pub connector: Connector,
    pub cores: Cores,
    pub share: RankShare,
    pub payload: Payload,
    pub notifier: Arc<dyn Notifier>,
    pub interrupt: Interrupt,
    pub has_tried_procedures: bool,
}

pub fn mount(
    target: &Target,
    setup: &Setup,
    notifier: &dyn Notifier,
    interrupt: &Interrupt,
) -> Result<Mount, Failure> {
    sources::check(&setup.sources)?;
    let mount = Mount::open(target, setup, interrupt)?;
    names::notice(&target.hosts, &mount.addresses).inspect(|text| notifier.notice(text));
    Ok(mount)
}

impl Context {
    pub fn open(
        target: &Target,
        setup: Setup,
        cores: Cores,
        data: DataShape,
        notifier: Arc<dyn Notifier>,
        interrupt: Interrupt,
    ) -> Result<Context, Failure> {
        let mount = mount(target, &setup, &*notifier, &interrupt)?;
        let cores = cores.near(&mount.addresses, &setup.sources);
        let connector = Connector::new(&setup, &mount.addresses, &*notifier, interrupt.clone())?;
        Ok(Context::new(mount, connector, setup, cores, data, notifier, interrupt))
    }

    pub fn new(
        mount: Mount,
        connector: Connector,
        setup: Setup,
        cores: Cores,
        data: DataShape,
        notifier: Arc<dyn Notifier>,
        interrupt: Interrupt,
    ) -> Context {
        // Not from the run's seed: a repeated run must not write what a filer has seen before.
        let payload = Payload::new(data, rand::random());
        Context {
            setup,
            mount,
            connector,
            cores,
            share: RankShare::ALONE,
            payload,
            notifier,
            interrupt,
            has_tried_procedures: false,
        }
    }

    pub fn max_message_bytes(&self) -> usize {
        self.mount.export.max_write_bytes as usize + CALL_OVERHEAD_BYTES
    }

    pub fn caller<S>(&self, source: S, connections: usize) -> Nfs3Caller<S> {
        Nfs3Caller::new(
            source,
            self.mount.header.clone(),
            self.payload.clone(),
            rand::random(),
            connections,
        )
    }
}
