//! Whether this machine has the open files and the source ports for its `--clients`.

use super::lines::MOST_LINES;
use super::mount::Mount;
use crate::data::units::count_text;
use crate::data::{Failure, Setup};
use crate::net::{RESERVED_PORT_COUNT, SourcePort};
use crate::rig::placement::MOST_CLIENTS_PER_WORKER;
use crate::sys::limits;
use crate::workload::call::Request;

/// For all that wbgen opens beside the clients' connections.
const OTHER_OPEN_FILES: usize = 256;
/// From each source address to each server address. Set-up's own connections take some.
const USABLE_RESERVED_PORTS: usize = RESERVED_PORT_COUNT - MOST_LINES;
/// The kernel's search for a free port gets slow as they run out.
const USABLE_SHARE_OF_PORTS: f64 = 0.9;

/// The kind of port that the clients take. `None` without `--clients`.
pub fn source_port(
    setup: &Setup,
    mounts: &[&Mount],
    server_addresses: usize,
) -> Result<Option<SourcePort>, Failure> {
    let Some(clients) = setup.clients else { return Ok(None) };
    let lack = |what: String, remedy: String| {
        Err(Failure::new(format!("{} clients need {what}", count_text(clients as u64)), remedy))
    };
    let workers = clients.div_ceil(MOST_CLIENTS_PER_WORKER);
    if setup.threads.or(setup.cpus.as_ref().map(Vec::len)).is_some_and(|given| given < workers) {
        return lack(format!("{workers} workers"), "Give more --threads and --cpus.".into());
    }
    // The built-in server has the other end of each connection.
    let files = clients * if setup.target.is_some() { 1 } else { 2 } + OTHER_OPEN_FILES;
    let allowed = limits::allow_many_open_files();
    if files as u64 > allowed {
        let [needed, allowed] = [files as u64, allowed].map(count_text);
        return lack(
            format!("{needed} open files, and this process may have {allowed}"),
            format!(
                "Run `ulimit -n {files}` as root first, or share the clients out with --hosts."
            ),
        );
    }
    let sources_for = |ports: usize| clients.div_ceil(server_addresses).div_ceil(ports.max(1));
    let (sources, for_reserved) = (setup.sources.len().max(1), sources_for(USABLE_RESERVED_PORTS));
    if mounts.iter().any(|mount| mount.client.has_reserved_port) {
        if for_reserved <= sources {
            return Ok(Some(SourcePort::Reserved));
        }
        if !mounts.iter().all(|mount| takes_any_port(mount)) {
            return lack(
                format!(
                    "{for_reserved} source addresses, since the export takes only ports below 1024"
                ),
                format!(
                    "Give --source {for_reserved} addresses of this machine, or add the export option `insecure`."
                ),
            );
        }
    }
    let ports = (limits::local_port_count() as f64 * USABLE_SHARE_OF_PORTS) as usize;
    match sources_for(ports) {
        needed if needed <= sources => Ok(Some(SourcePort::Any)),
        needed => lack(
            format!("{needed} source addresses, since each has only so many ports"),
            format!(
                "Give --source {needed} addresses of this machine, or widen net.ipv4.ip_local_port_range."
            ),
        ),
    }
}

fn takes_any_port(mount: &Mount) -> bool {
    let mut client = mount.client_at(mount.addresses[0], mount.client.interrupt.clone());
    client.endpoint.source_port = SourcePort::Any;
    let request = Request::Getattr(&mount.export.root);
    client.ask(request, &mount.path, |outcome| Ok(outcome.is_ok())).unwrap_or(false)
}
