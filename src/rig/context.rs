//! What every step of a rig works with: its mount, connector, cores and share of the load.

use std::sync::Arc;
use std::time::Duration;

use super::interrupt::Interrupt;
use super::life::{LifePlan, RunControl, Span};
use super::notifier::Notifier;
use super::placement::{Cores, usable_cores};
use super::rank_share::RankShare;
use crate::data::{Failure, Setup, Target, WireCounts};
use crate::engine::{Addresses, CALL_OVERHEAD_BYTES, Settings};
use crate::rig::client::connector::Connector;
use crate::rig::client::mount::Mount;
use crate::rig::client::{names, sources};
use crate::workload::call::Stamping;

/// However short the load's timeout is.
const LEAST_LEAVE_TIMEOUT: Duration = Duration::from_secs(5);
/// Room for a reply's header, beside its listing or link target.
pub const REPLY_HEAD_BYTES: usize = 8 << 10;

pub struct Context {
    pub setup: Setup,
    pub mount: Mount,
    pub connector: Connector,
    pub cores: Cores,
    pub share: RankShare,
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
    if setup.pnfs && mount.protocol().terms.is_none_or(|terms| terms.layout_type.is_none()) {
        return Err(Failure::new(
            format!("{} offers no pNFS layouts of the types files or flexfiles", mount.path),
            "Turn pNFS on for that export, or leave out --pnfs.",
        ));
    }
    if setup.chosen_version().is_none() && mount.export.keeps_files_open {
        notifier.notice("the server does not offer NFS version 3; using 4.1");
    }
    Ok(mount)
}

impl Context {
    pub fn open(
        target: &Target,
        setup: Setup,
        cores: Cores,
        notifier: Arc<dyn Notifier>,
        interrupt: Interrupt,
    ) -> Result<Context, Failure> {
        let mount = mount(target, &setup, &*notifier, &interrupt)?;
        let cores = cores.near(&mount.addresses, &setup.sources);
        let tls = mount.client.tls.clone();
        let connector =
            Connector::new(&setup, &mount.addresses, tls, &*notifier, interrupt.clone())?;
        Ok(Context::new(mount, connector, setup, cores, notifier, interrupt))
    }

    /// Mounts one export for some `work`, and adds to `calls` those that it took.
    pub fn visit<T>(
        setup: Setup,
        notifier: &Arc<dyn Notifier>,
        interrupt: &Interrupt,
        calls: &mut WireCounts,
        work: impl FnOnce(&mut Context) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let no_export = || Failure::new("no export is named", "Give one, as host:/export.");
        let (target, cores) = (setup.target.clone().ok_or_else(no_export)?, usable_cores(&setup)?);
        let mut context =
            Context::open(&target, setup, cores, notifier.clone(), interrupt.clone())?;
        let done = work(&mut context)?;
        context.mount.leave();
        *calls = *calls + context.mount.client.calls.get();
        Ok(done)
    }

    pub fn new(
        mut mount: Mount,
        connector: Connector,
        setup: Setup,
        cores: Cores,
        notifier: Arc<dyn Notifier>,
        interrupt: Interrupt,
    ) -> Context {
        mount.client.notifier = Some(notifier.clone());
        Context {
            setup,
            mount,
            connector,
            cores,
            share: RankShare::ALONE,
            notifier,
            interrupt,
            has_tried_procedures: false,
        }
    }

    pub fn max_message_bytes(&self) -> usize {
        // A name in an existing tree may be as long as a small WRITE.
        self.mount.export.max_write_bytes.max(8 << 10) as usize + CALL_OVERHEAD_BYTES
    }

    /// For a worker on this export. Its calls are not recorded unless the caller adds that.
    pub fn life_plan<'a>(
        &'a self,
        settings: Settings,
        addresses: &'a Addresses,
        control: &'a RunControl,
    ) -> LifePlan<'a> {
        LifePlan {
            settings,
            recording: None,
            addresses,
            span: Span::Whole,
            establish_timeout: self.mount.client.patience,
            leave_timeout: Duration::from_secs_f64(self.setup.timeout_s).max(LEAST_LEAVE_TIMEOUT),
            control,
            interrupt: &self.interrupt,
        }
    }

    pub fn stamping(&self) -> Stamping {
        Stamping { users: self.setup.users.unwrap_or(1), is_verified: self.setup.verify }
    }

    pub fn open_files(&self) -> u32 {
        self.setup.open_files.unwrap_or(self.setup.usual_open_files())
    }
}
