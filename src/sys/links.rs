//! The network interfaces that lead to a server: which they are, their speed and their traffic.

use std::fs;
use std::net::IpAddr;
use std::path::Path;

use super::routes::Route;

/// Ethernet's preamble, checksum and gap, which take time on the wire and are in no counter.
const FRAMING_BYTES: u64 = 24;
const MAX_STACKED_DEVICES: u32 = 8;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Interface {
    pub name: String,
    /// `None` without hardware behind it: the speed that a veth or a tap reports limits nothing.
    pub bits_per_s: Option<u64>,
}

/// The interfaces through which the kernel routes to these addresses, each once.
pub fn towards(addresses: impl IntoIterator<Item = IpAddr>) -> Vec<Interface> {
    let mut found: Vec<_> = addresses.into_iter().filter_map(interface_towards).collect();
    found.sort();
    found.dedup();
    found
}

fn interface_towards(address: IpAddr) -> Option<Interface> {
    let route = Route::to(address).ok()?;
    let name = route.interface_name()?;
    let bits_per_s =
        speed_bits_per_s(&Path::new("/sys/class/net").join(&name), route.interface_index);
    Some(Interface { name, bits_per_s })
}

fn speed_bits_per_s(device: &Path, index: u32) -> Option<u64> {
    let number = |file| fs::read_to_string(device.join(file)).ok()?.trim().parse::<u32>().ok();
    // The index differs if /sys shows another network namespace.
    let is_real = number("ifindex") == Some(index) && has_hardware(device, MAX_STACKED_DEVICES);
    let megabits = number("speed").filter(|megabits| is_real && *megabits > 0)?;
    Some(u64::from(megabits) * 1_000_000)
}

/// Whether this is a card, or a bond, VLAN or bridge on one.
fn has_hardware(device: &Path, levels: u32) -> bool {
    let entries = fs::read_dir(device).into_iter().flatten().flatten();
    let mut lower = entries.filter(|e| e.file_name().as_encoded_bytes().starts_with(b"lower_"));
    device.join("device").exists()
        || (levels > 0 && lower.any(|entry| has_hardware(&entry.path(), levels - 1)))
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
            let found = towards(list.iter().map(|address| address.parse().unwrap()));
            assert_eq!(found, [Interface { name: "lo".into(), bits_per_s: None }], "{list:?}");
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
            folder
        };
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
    fn traffic_includes_the_framing() {
        let table = "Inter-|   Receive |  Transmit\n veth0: 9 9 0 0 0 0 0 0 9 9 0 0 0 0 0 0\n  \
                     eth0:1000 10 0 0 0 0 0 0 76 1 0 0 0 0 0 0\n";
        assert_eq!(wire_bits(table, "eth0"), Some([9920, 800]));
        assert_eq!(wire_bits(table, "eth1"), None);
    }
}
