//! Two hosts of our own, joined by a veth pair.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::Ipv4Addr;
use std::os::fd::AsFd;
use std::process::{Child, Command, Stdio};

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

pub const CLIENT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
/// The name of each end.
pub const VETH: &str = "wb0";

/// A network namespace. It lasts as long as the pipe to the process that holds it.
pub struct Host {
    holder: Child,
    /// A process inside.
    pid: u32,
    /// The folder that Ganesha exports, if it runs here.
    pub export: String,
}

impl Host {
    fn new() -> Host {
        Host::inside_of(&["unshare", "--net"])
    }

    pub fn with_ganesha() -> Host {
        Host::inside_of(&[concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-ganesha")])
    }

    /// `wrapper` runs a command in a new namespace.
    fn inside_of(wrapper: &[&str]) -> Host {
        let mut holder = Command::new(wrapper[0])
            .args(&wrapper[1..])
            .args(["sh", "-c", "ip link set lo up && echo \"$EXPORT_DIR\" && exec cat"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let export = BufReader::new(holder.stdout.as_mut().unwrap()).lines().next();
        let export = export.expect("the namespace was not made; these tests need root").unwrap();
        let first_child = |pid: &u32| {
            let children = std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"));
            children.unwrap().split(' ').next()?.parse().ok()
        };
        let network =
            |process: &str| std::fs::read_link(format!("/proc/{process}/ns/net")).unwrap();
        let pid = std::iter::successors(Some(holder.id()), first_child)
            .find(|pid| network(&pid.to_string()) != network("thread-self"));
        Host { pid: pid.unwrap(), holder, export }
    }

    /// Moves this thread there, and with it the threads and processes that it starts.
    pub fn enter(&self) {
        let namespace = File::open(format!("/proc/{}/ns/net", self.pid)).unwrap();
        move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
    }

    pub fn inside<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        std::thread::scope(|scope| {
            let thread = scope.spawn(|| {
                self.enter();
                work()
            });
            thread.join().unwrap()
        })
    }

    pub fn sh(&self, script: &str) -> String {
        let done = self.inside(|| Command::new("sh").args(["-ec", script]).output().unwrap());
        assert!(done.status.success(), "{script}: {}", String::from_utf8_lossy(&done.stderr));
        String::from_utf8(done.stdout).unwrap()
    }

    pub fn has_xdp_program(&self) -> bool {
        self.sh(&format!("ip link show {VETH}")).contains("prog/xdp")
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // Waiting closes the pipe first.
        let _ = self.holder.wait();
    }
}

pub struct Hosts {
    pub client: Host,
    pub server: Host,
}

impl Hosts {
    /// Leaves this thread on the client.
    pub fn new(queues: usize, mtu: usize) -> Hosts {
        Hosts::with_server(Host::new(), queues, mtu)
    }

    pub fn with_server(server: Host, queues: usize, mtu: usize) -> Hosts {
        let client = Host::new();
        let end = format!("name {VETH} mtu {mtu} numrxqueues {queues} numtxqueues {queues}");
        client.sh(&format!("ip link add {end} type veth peer {end} netns {}", server.pid));
        for (host, address) in [(&client, CLIENT), (&server, SERVER)] {
            host.sh(&format!("ip address add {address}/24 dev {VETH}; ip link set {VETH} up"));
        }
        for host in [&client, &server] {
            host.sh(&format!(
                "until ip link show {VETH} | grep -q 'state UP'; do sleep 0.02; done"
            ));
        }
        client.enter();
        Hosts { client, server }
    }
}
