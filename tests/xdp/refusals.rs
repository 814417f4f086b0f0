//! Each reason not to start is named, with its remedy.

use std::net::IpAddr;

use rustix::thread::{CapabilitySet, capabilities, set_capabilities};
use wbgen::data::{Failure, Transport};
use wbgen::net::xdp::{Device, Pass};
use wbgen::net::{Endpoint, dial};

use crate::hosts::{Hosts, SERVER, VETH};

#[track_caller]
fn assert_names<T>(result: Result<T, Failure>, words: &str) {
    let text = result.err().expect("no refusal").to_string();
    assert!(text.contains(words), "{text}");
}

#[test]
#[ignore = "needs root"]
fn an_interface_that_cannot_lead_to_the_server() {
    let hosts = Hosts::new(1, 1500);
    let attach = |name, server: &str| Device::attach(name, &[server.parse::<IpAddr>().unwrap()]);
    for name in ["nope", "", "a-name-longer-than-any", "wb0\0"] {
        assert_names(attach(name, "192.0.2.2"), "no network interface named");
    }
    assert_names(attach("lo", "127.0.0.1"), "no Ethernet interface");
    assert_names(attach(VETH, "2001:db8::1"), "only IPv4");
    assert_names(attach(VETH, "192.0.2.1"), "own address");
    assert_names(attach(VETH, "198.51.100.1"), "no route to 198.51.100.1");
    hosts.client.sh("ip link add name wb1 type veth peer name wb2");
    assert_names(attach("wb1", "192.0.2.2"), "ip link set wb1 up");
    hosts.client.sh("ip link set wb1 up");
    assert_names(attach("wb1", "192.0.2.2"), "Use --interface wb0");
    assert_names(Device::attach("wb1", &[]), "no carrier");
    assert!(!hosts.client.has_xdp_program());
}

#[test]
#[ignore = "needs root"]
fn a_busy_interface_too_many_threads_and_a_silent_neighbour() {
    let _hosts = Hosts::new(2, 1500);
    let device = Device::attach(VETH, &[SERVER.into()]).unwrap();
    assert_names(Device::attach(VETH, &[]), "Another XDP program");
    assert_names(Pass::new(&device, 3), "Use --threads 2");
    let nobody = "192.0.2.3:2049".parse().unwrap();
    let endpoint = Endpoint::new(nobody, None, Transport::Udp);
    let channel = dial(endpoint).poll(std::time::Instant::now()).unwrap();
    assert_names(Pass::new(&device, 1).unwrap().link(0, vec![channel]), "does not answer ARP");
}

#[test]
#[ignore = "needs root"]
fn each_missing_privilege() {
    let hosts = Hosts::new(1, 1500);
    for (missing, name) in [
        (CapabilitySet::BPF, "CAP_BPF"),
        (CapabilitySet::NET_ADMIN, "CAP_NET_ADMIN"),
        (CapabilitySet::NET_RAW, "CAP_NET_RAW"),
    ] {
        hosts.client.inside(|| {
            let mut sets = capabilities(None).unwrap();
            sets.effective.remove(missing | CapabilitySet::SYS_ADMIN);
            set_capabilities(None, sets).unwrap();
            assert_names(Device::attach(VETH, &[]), name);
        });
    }
}
