//! The network interfaces that lead to a server: which they are, their speed, place and traffic.

use std::collections::BTreeMap;
use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use super::routes::Route;

/// Ethernet's preamble, checksum and gap, which take time on the wire and are in no counter.
const FRAMING_BYTES: u64 = 24;
const MAX_STACKED_DEVICES: u32 = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    /// `None` without hardware behind it: the speed that a veth or a tap reports limits nothing.
    pub bits_per_s: Option<u64>,
    /// Its own, and those of the devices under a bond, VLAN or bridge.
    pub indices: Vec<u32>,
    /// Those of its cards, where the machine tells.
    pub numa_nodes: Vec<u32>,
}

/// The interfaces through which the kernel routes to `servers`, from any of `sources` if there are
/// some. Each comes once.
pub fn towards(servers: &[SocketAddr], sources: &[IpAddr]) -> Vec<Interface> {
    let mut names = BTreeMap::new();
    for server in servers {
        let alike = sources.iter().filter(|source| source.is_ipv4() == server.is_ipv4());
        for source in alike.copied().map(Some).chain(sources.is_empty().then_some(None)) {
            let Ok(route) = Route::to(server.ip(), source) else { continue };
            names.extend(route.interface_name().map(|name| (name, route.interface_index)));
        }
    }
    names
        .into_iter()
        .map(|(name, index)| describe(Path::new("/sys/class/net"), name, index))
        .collect()
}

fn describe(devices: &Path, name: String, index: u32) -> Interface {
    let device = devices.join(&name);
    // The index differs if /sys shows another network namespace.
    if number(&device, "ifindex") != Some(index) {
        return Interface { name, indices: vec![index], ..Interface::default() };
    }
    let stack = stack(device.clone(), MAX_STACKED_DEVICES);
    let has_card = stack.iter().any(|device| device.join("device").exists());
    let megabits = number(&device, "speed").filter(|megabits| has_card && *megabits > 0);
    // A virtio card sits one level below its PCI device.
    let node = |device: &PathBuf| {
        number(device, "device/numa_node").or_else(|| number(device, "device/../numa_node"))
    };
    Interface {
        name,
        bits_per_s: megabits.map(|megabits| u64::from(megabits) * 1_000_000),
        indices: stack.iter().filter_map(|device| number(device, "ifindex")).collect(),
        numa_nodes: stack.iter().filter_map(node).collect(),
    }
}

/// `None` for the -1 with which the kernel says that it does not know.
fn number(device: &Path, file: &str) -> Option<u32> {
    fs::read_to_string(device.join(file)).ok()?.trim().parse().ok()
}

/// A device, and all that it is stacked on.
fn stack(device: PathBuf, levels: u32) -> Vec<PathBuf> {
    let entries = fs::read_dir(&device).into_iter().flatten().flatten();
    let lower =
        entries.filter(|e| levels > 0 && e.file_name().as_encoded_bytes().starts_with(b"lower_"));
    [device].into_iter().chain(lower.flat_map(|entry| stack(entry.path(), levels - 1))).collect()
}

/// The bits that `interface` has received and sent, framing included, from `/proc/net/dev`.
pub fn wire_bits(table: &str, interface: &str) -> Option<[u64; 2]> {
    let mut rows = table.lines().filter_map(|line| line.split_once(':'));
    let (_, row) = rows.find(|(name, _)| name.trim() == interface)?;
    let counts: Vec<u64> = row.split_whitespace().map_while(|count| count.parse().ok()).collect();
    let bits = |at: usize| {
        let (bytes, packets) = (counts.get(at)?, counts.get(at + 1)?);
        Some(bytes.wrapping_add(packets.wrapping_mul(FRAMING_BYTES)).wrapping_mul(8))
    };
    Some([bits(0)?, bits(8)?])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_is_found_and_has_no_speed() {
        let has_ipv6 = std::net::UdpSocket::bind("[::1]:0").is_ok();
        let lists = [&["127.0.0.1", "127.0.0.2"][..], &["::ffff:127.0.0.1"]];
        for list in lists.into_iter().chain(has_ipv6.then_some(&["::1"][..])) {
            let servers: Vec<_> =
                list.iter().map(|ip| SocketAddr::new(ip.parse().unwrap(), 2049)).collect();
            let found = towards(&servers, &[]);
            let lo = Interface { name: "lo".into(), indices: vec![1], ..Interface::default() };
            assert_eq!(found, [lo], "{list:?}");
        }
    }

    #[test]
    fn only_hardware_has_a_speed() {
        let sys = tempfile::tempdir().unwrap();
        let device = |name: &str, inside: &str, megabits: &str| {
            let folder = sys.path().join(name);
            fs::create_dir_all(folder.join(inside)).unwrap();
            fs::write(folder.join("ifindex"), "2\n").unwrap();
            fs::write(folder.join("speed"), megabits).unwrap();
            name.to_owned()
        };
        let speed_bits_per_s =
            |name: &str, index| describe(sys.path(), name.into(), index).bits_per_s;
        assert_eq!(speed_bits_per_s(&device("eth0", "device", "25000\n"), 2), Some(25_000_000_000));
        assert_eq!(
            speed_bits_per_s(&device("bond0", "lower_eth0/device", "10\n"), 2),
            Some(10_000_000)
        );
        assert_eq!(speed_bits_per_s(&device("veth0", "queues", "10000\n"), 2), None);
        assert_eq!(speed_bits_per_s(&device("virtio", "device", "-1\n"), 2), None);
        assert_eq!(speed_bits_per_s(&device("foreign", "device", "1000\n"), 3), None);
    }

    #[test]
    fn a_vlan_on_a_bond_is_where_its_cards_are() {
        let sys = tempfile::tempdir().unwrap();
        for (path, text) in [
            ("ifindex", "9"),
            ("lower_bond0/ifindex", "8"),
            ("lower_bond0/lower_eth0/ifindex", "2"),
            ("lower_bond0/lower_eth0/device/numa_node", "1"),
            ("lower_bond0/lower_eth1/ifindex", "3"),
            ("lower_bond0/lower_eth1/device/numa_node", "-1"),
        ] {
            let path = sys.path().join("vlan").join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let mut found = describe(sys.path(), "vlan".into(), 9);
        found.indices.sort();
        assert_eq!((found.indices, found.numa_nodes), (vec![2, 3, 8, 9], vec![1]));
    }

    #[test]
    fn traffic_includes_the_framing() {
        let table = "Inter-|   Receive |  Transmit\n veth0: 9 9 0 0 0 0 0 0 9 9 0 0 0 0 0 0\n  \
                     eth0:1000 10 0 0 0 0 0 0 76 1 0 0 0 0 0 0\n";
        assert_eq!(wire_bits(table, "eth0"), Some([9920, 800]));
        assert_eq!(wire_bits(table, "eth1"), None);
    }
}
