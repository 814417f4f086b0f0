//! Getting an export's root handle from the MOUNT service, or learning why not.

use std::path::Path;
use std::time::Duration;

use super::blocking_rpc::{FIRST_CONTACT_PATIENCE, RpcClient, RpcError};
use super::errors::PORT_REMEDY;
use super::service_ports::ServicePorts;
use crate::data::spelling::by_likeness;
use crate::data::units::printable;
use crate::data::{AuthFlavor, Failure};
use crate::proto::mount;
use crate::proto::nfs3::Status;
use crate::proto::rpc::{AUTH_NONE, AUTH_SYS, Refusal};
use crate::rig::interrupt::Interrupt;
use crate::workload::fileset::Handle;

/// MOUNT may have to look names up, or wake a file system.
const MOUNT_PATIENCE: Duration = Duration::from_secs(15);
const UNMOUNT_PATIENCE: Duration = Duration::from_secs(1);
const MAX_NAMES_SHOWN: usize = 8;

/// A mounted export. Dropping it tells the server.
pub struct MountEntry {
    pub root: Handle,
    pub nfs_port: u16,
    flavors: Vec<u32>,
    client: RpcClient,
    path: Vec<u8>,
}

impl MountEntry {
    pub fn new(ports: &ServicePorts<'_>, path: &[u8]) -> Result<MountEntry, Failure> {
        if path.len() > mount::MAX_PATH_BYTES {
            return Err(Failure::new(
                "the export's path is longer than 1,024 bytes",
                "Check the target.",
            ));
        }
        let (mut client, nfs_port) = ports.find()?;
        client.patience = MOUNT_PATIENCE;
        let mounted = client.ask(mount::MNT, &mount::path_args(path), |results| {
            Ok(mount::mnt_result(results)?
                .map(|mounted| (Handle::new(mounted.root), mounted.auth_flavors)))
        });
        match mounted {
            Ok(Ok((root, flavors))) => {
                // Each export would otherwise keep a reserved port until it is unmounted.
                client.hang_up();
                Ok(MountEntry { root, nfs_port, flavors, client, path: path.into() })
            }
            Ok(Err(status)) => Err(refusal(&mut client, path, Status(status))),
            Err(RpcError::Refused(Refusal::Auth(_))) => {
                Err(refusal(&mut client, path, Status::ACCES))
            }
            Err(error) => Err(ports.no_mount_service(client.server.port(), error)),
        }
    }

    /// The user's choice, or the better of the flavours that the export offers.
    pub fn flavor(&self, chosen: Option<AuthFlavor>) -> Result<AuthFlavor, Failure> {
        match chosen {
            Some(flavor) => Ok(flavor),
            None if self.flavors.is_empty() || self.flavors.contains(&AUTH_SYS) => {
                Ok(AuthFlavor::Sys)
            }
            None if self.flavors.contains(&AUTH_NONE) => Ok(AuthFlavor::None),
            None => Err(Failure::new(
                format!(
                    "{} takes only Kerberos or other strong credentials",
                    printable(&self.path)
                ),
                "wbgen speaks AUTH_SYS and AUTH_NONE. Export it with sec=sys for this client.",
            )),
        }
    }
}

impl Drop for MountEntry {
    fn drop(&mut self) {
        // The server's list of mounts is only advisory, so a failure here does no harm.
        (self.client.patience, self.client.interrupt) = (UNMOUNT_PATIENCE, Interrupt::default());
        _ = self.client.exchange(mount::UMNT, &mount::path_args(&self.path));
    }
}

/// An entry in the server's list of exports, fit to print.
struct Listed {
    path: String,
    clients: String,
}

/// Empty if the server does not tell.
fn list_exports(client: &mut RpcClient) -> Vec<Listed> {
    let describe = |export: &mount::Export<'_>| Listed {
        path: printable(export.path),
        clients: shortened(export.groups.iter().map(|name| printable(name))),
    };
    client.patience = FIRST_CONTACT_PATIENCE;
    let exports = client.ask(mount::EXPORT, &[], |results| {
        Ok(mount::export_result(results)?.iter().map(describe).collect())
    });
    exports.unwrap_or_default()
}

/// The export whose rules hold for `path`: of nested ones, the innermost.
fn holder<'e>(exports: &'e [Listed], path: &str) -> Option<&'e Listed> {
    let above = exports.iter().filter(|export| Path::new(path).starts_with(&export.path));
    above.max_by_key(|export| export.path.len())
}

/// Servers answer alike for a wrong path and a wrong client, so their list of exports decides.
fn refusal(client: &mut RpcClient, path: &[u8], status: Status) -> Failure {
    let (host, path) = (client.server.ip(), printable(path));
    let error = status.name().replace("NFS3", "MNT3");
    if matches!(status, Status::IO | Status::SERVERFAULT | Status::JUKEBOX) {
        let cause = format!("{host} failed to mount {path} ({error})");
        return Failure::new(cause, "Look at the server's log, and run again.");
    }
    let exports = list_exports(client);
    let holder = holder(&exports, &path);
    let is_denied = matches!(status, Status::ACCES | Status::PERM);
    if !is_denied || (holder.is_none() && !exports.is_empty()) {
        let paths = by_likeness(&path, exports.iter().map(|export| &*export.path));
        let remedy = match paths.is_empty() {
            true => "Check the path; `showmount -e HOST` lists the exports.".into(),
            false => format!(
                "Check the path. It exports: {}",
                shortened(paths.iter().map(|(path, _)| path.to_string()))
            ),
        };
        return Failure::new(format!("{host} does not export {path} ({error})"), remedy);
    }
    let clients = holder.map(|export| &export.clients).filter(|clients| !clients.is_empty());
    let allowed = clients.map_or(String::new(), |clients| format!(" It is exported to: {clients}"));
    let rule = format!("Check the path, and allow this client in the export's rules.{allowed}");
    Failure::new(
        format!("{host} does not let this client mount {path} ({error})"),
        if client.has_reserved_port { rule } else { format!("{PORT_REMEDY} Otherwise: {rule}") },
    )
}

fn shortened(names: impl ExactSizeIterator<Item = String>) -> String {
    let more = names.len().saturating_sub(MAX_NAMES_SHOWN);
    let shown = names.take(MAX_NAMES_SHOWN).collect::<Vec<_>>().join(", ");
    if more == 0 { shown } else { format!("{shown} and {more} more") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_innermost_export_holds_a_path_in_whatever_order_they_are_listed() {
        for paths in [["/", "/vol", "/vol/a"], ["/vol/a", "/vol", "/"]] {
            let exports = paths.map(|path| Listed { path: path.into(), clients: String::new() });
            let held =
                ["/vol/a/x", "/vol/ab", "/x"].map(|path| &*holder(&exports, path).unwrap().path);
            assert_eq!(held, ["/vol/a", "/vol", "/"]);
        }
    }
}
