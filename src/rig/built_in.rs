//! The built-in server that a command without a target starts for itself.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError, Weak};

use crate::data::{Failure, Setup, Target};
use crate::net::tls::TlsServer;
use crate::server::{self, Running, Striping};

/// The one that was started last. Rigs on several threads look here: tenants, and those of MPI.
static LATEST: Mutex<Latest> =
    Mutex::new(Latest { server: Weak::new(), keeps_data: false, is_kept: false, kept: None });

/// All built-in servers of this process offer TLS with it, since a later rig may ask a kept one.
static TLS: LazyLock<Option<TlsServer>> =
    LazyLock::new(|| TlsServer::self_signed(vec![Ipv4Addr::LOCALHOST.to_string()], None).ok());

struct Latest {
    server: Weak<Running>,
    keeps_data: bool,
    is_kept: bool,
    kept: Option<Arc<Running>>,
}

fn latest() -> MutexGuard<'static, Latest> {
    LATEST.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The one that was started last, while it runs.
pub fn built_in_server() -> Option<Arc<Running>> {
    latest().server.upgrade()
}

/// From now on a server outlives its rig, and later rigs share it and its files.
pub fn keep_built_in_server() {
    latest().is_kept = true;
}

pub(super) fn start(cpus: &[usize], setup: &Setup) -> Result<Arc<Running>, Failure> {
    let running = start_or_keep(cpus, setup.verify)?;
    // It is its own data server.
    running.core().hand_out(setup.pnfs.then(|| Striping::of_one(running.address())));
    Ok(running)
}

fn start_or_keep(cpus: &[usize], keeps_data: bool) -> Result<Arc<Running>, Failure> {
    let mut latest = latest();
    if let Some(kept) = latest.kept.take().filter(|_| latest.keeps_data == keeps_data) {
        return Ok(latest.kept.insert(kept).clone());
    }
    let options =
        server::Options { cpus: cpus.into(), keeps_data, tls: TLS.clone(), ..Default::default() };
    let running = server::spawn(options).map(Arc::new).map_err(|error| {
        Failure::new(
            format!("cannot start the built-in server on loopback: {error}"),
            "Bring the loopback interface up, or name a server as host:/export.",
        )
    })?;
    (latest.server, latest.keeps_data) = (Arc::downgrade(&running), keeps_data);
    latest.kept = latest.is_kept.then(|| running.clone());
    Ok(running)
}

/// Gives `setup` the port and the certificate of the built-in server at `address`, and returns its export.
pub fn aim_at_built_in(setup: &mut Setup, address: SocketAddr) -> Target {
    (setup.nfs_port, setup.mount_port) = (Some(address.port()), Some(address.port()));
    setup.built_in_certificate =
        TLS.as_ref().filter(|_| setup.tls).map(|tls| tls.certificate_pem().into());
    Target { hosts: vec![address.ip().to_string()], export: "/".into() }
}
