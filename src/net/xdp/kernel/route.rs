//! The way to a server, from the kernel's route and neighbour tables.

use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use super::Interface;
use crate::data::Failure;
use crate::net::xdp::packet::Mac;
use crate::sys::netlink::Request;
use crate::sys::routes::Route;

/// The kernel's three ARP requests take 3 s.
const RESOLUTION_TIME: Duration = Duration::from_secs(4);

/// The neighbour that frames for `server` go to, if `interface` leads there.
pub fn check_route(interface: &Interface, server: IpAddr) -> Result<Ipv4Addr, Failure> {
    let IpAddr::V4(server) = server else {
        return Err(Failure::new(
            format!("--io xdp speaks only IPv4, and the server's address is {server}"),
            "Give the server's IPv4 address, or use --io uring.",
        ));
    };
    let route = Route::to(server.into(), None).map_err(|error| {
        let remedy = format!("Give {} an address and a route that lead there.", interface.name);
        Failure::new(format!("there is no route to {server}: {error}"), remedy)
    })?;
    if route.is_local {
        return Err(Failure::new(
            format!("{server} is this machine's own address, which --io xdp cannot reach"),
            "Use --io uring, or put the server in a network namespace behind a veth pair.",
        ));
    }
    let index = route.interface_index;
    if index != interface.index {
        let other = route.interface_name().unwrap_or_else(|| format!("number {index}"));
        return Err(Failure::new(
            format!("the route to {server} goes through {other}, not {}", interface.name),
            format!("Use --interface {other}, or change the route."),
        ));
    }
    Ok(route.ipv4_gateway.unwrap_or(server))
}

/// The Ethernet address for frames to `server`. Has the kernel ask for it if need be.
pub fn next_hop(interface: &Interface, server: IpAddr) -> Result<Mac, Failure> {
    let neighbour = check_route(interface, server)?;
    let ask = |kind, flags, entry_flags| {
        let mut fixed = [libc::AF_INET as u8, 0, 0, 0, 0, 0, 0, 0, 0, 0, entry_flags, 0];
        fixed[4..8].copy_from_slice(&interface.index.to_ne_bytes());
        Request { kind, flags, fixed: &fixed, attributes: &[(libc::NDA_DST, &neighbour.octets())] }
            .ask()
    };
    let started = Instant::now();
    while started.elapsed() < RESOLUTION_TIME {
        // The kernel gives the address only while the entry is valid.
        let entry = ask(libc::RTM_GETNEIGH, 0, 0);
        if let Some(mac) = entry.ok().and_then(|entry| entry.attribute(libc::NDA_LLADDR)) {
            return Ok(mac);
        }
        let _ = ask(libc::RTM_NEWNEIGH, libc::NLM_F_CREATE | libc::NLM_F_ACK, libc::NTF_USE);
        std::thread::sleep(Duration::from_millis(5));
    }
    Err(Failure::new(
        format!("{neighbour} does not answer ARP on {}", interface.name),
        format!("Check the address, the cable and the VLAN with: ping {neighbour}"),
    ))
}
