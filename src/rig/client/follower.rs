//! Looking a server's name and port up again while it is away, for a hard mount.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use super::names::resolve;
use super::portmap::Portmapper;
use crate::data::units::printable;
use crate::data::{Failure, Setup, Transport};
use crate::net::whereabouts::{Absence, Followed};
use crate::proto::nfs3;
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;

const LOOK_GAP: Duration = Duration::from_millis(40);
/// An attempt to reach a silent host takes several.
const REMEMBERED_LOOKS: usize = 4;

/// Follows the addresses of a rig until it is dropped.
#[derive(Default)]
pub struct Follower(Vec<Arc<Followed>>);

/// How one address was found.
struct Trail {
    /// `None` if the user gave the address itself.
    name: Option<String>,
    /// Which of the name's addresses it is, so that those which move do not all meet on one.
    position: usize,
    asks_portmapper: bool,
    sources: Vec<IpAddr>,
    notifier: Arc<dyn Notifier>,
}

impl Follower {
    /// Adds those of one export's `addresses` that it does not follow yet.
    pub fn follow(
        &mut self,
        hosts: &[String],
        addresses: &[SocketAddr],
        setup: &Setup,
        is_version_3: bool,
        notifier: &Arc<dyn Notifier>,
    ) -> Result<(), Failure> {
        let names = hosts.iter().filter(|host| host.parse::<IpAddr>().is_err());
        let names = Vec::from_iter(names.map(|name| (name, resolve(name).unwrap_or_default())));
        for (position, &address) in addresses.iter().enumerate() {
            if self.0.iter().any(|known| known.address() == address) {
                continue;
            }
            let name =
                names.iter().find(|(_, found)| found.iter().any(|it| it.ip() == address.ip()));
            let trail = Trail {
                name: name.map(|(name, _)| name.to_string()),
                position,
                asks_portmapper: is_version_3
                    && setup.nfs_port.is_none()
                    && setup.transport.uses_sockets(),
                sources: setup.sources.clone(),
                notifier: notifier.clone(),
            };
            let server = Arc::new(Followed::new(address));
            let watched = Arc::downgrade(&server);
            self.0.push(server);
            if trail.name.is_some() || trail.asks_portmapper {
                thread::Builder::new().spawn(move || trail.run(&watched)).map_err(|error| {
                    Failure::new(format!("cannot start a thread: {error}"), "Raise `ulimit -u`.")
                })?;
            }
        }
        Ok(())
    }
}

impl Trail {
    fn run(&self, server: &Weak<Followed>) {
        let mut absences = [None; REMEMBERED_LOOKS];
        while let Some((address, absence)) =
            server.upgrade().map(|it| (it.address(), it.take_absence()))
        {
            absences.rotate_right(1);
            absences[0] = absence;
            // A host that is silent would keep this thread waiting for its portmapper.
            let moved = match absences.into_iter().flatten().next() {
                Some(Absence::Refusing) => {
                    self.by_name(address).or_else(|| self.registered_port(address))
                }
                Some(Absence::Silent) => self.by_name(address),
                None => None,
            };
            if let Some((moved, server)) = moved.filter(|&it| it != address).zip(server.upgrade()) {
                absences.fill(None);
                server.update(|address| *address = moved);
                let name =
                    self.name.as_deref().map_or("the server".into(), |it| printable(it.as_bytes()));
                self.notifier.notice(&format!("{name} has moved from {address} to {moved}"));
            }
            thread::sleep(LOOK_GAP);
        }
    }

    /// `None` while the name still has that address, which may then only be restarting.
    fn by_name(&self, old: SocketAddr) -> Option<SocketAddr> {
        let found = resolve(self.name.as_ref()?).ok()?.into_iter();
        let alike = BTreeSet::from_iter(found.filter(|it| it.is_ipv4() == old.is_ipv4()));
        if alike.iter().any(|it| it.ip() == old.ip()) {
            return None;
        }
        let mut new = *alike.iter().nth(self.position.checked_rem(alike.len())?)?;
        new.set_port(old.port());
        Some(new)
    }

    fn registered_port(&self, mut host: SocketAddr) -> Option<SocketAddr> {
        let portmapper =
            Portmapper { host, sources: &self.sources, interrupt: &Interrupt::default() };
        let ask = || portmapper.port_of(nfs3::PROGRAM, Transport::UNIVERSAL).ok().flatten();
        host.set_port(self.asks_portmapper.then(ask)??);
        Some(host)
    }
}
