//! Lets the wbgens of one machine know which CPUs the others have pinned threads to.
//!
//! A claim is a socket in the abstract namespace, so it needs no file and ends with its process.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

fn address(cpu: usize) -> io::Result<SocketAddr> {
    SocketAddr::from_abstract_name(format!("wbgen-cpu-{cpu}"))
}

pub fn is_claimed(cpu: usize) -> bool {
    UnixDatagram::unbound().and_then(|socket| socket.connect_addr(&address(cpu)?)).is_ok()
}

#[derive(Debug, Default)]
pub struct CoreClaims(BTreeMap<usize, UnixDatagram>);

impl CoreClaims {
    /// False if another has the CPU. Where there are no such sockets, nobody has any.
    pub fn claim(&mut self, cpu: usize) -> bool {
        if self.0.contains_key(&cpu) {
            return true;
        }
        let bound = address(cpu).and_then(|address| UnixDatagram::bind_addr(&address));
        match bound.and_then(|socket| socket.set_nonblocking(true).map(|()| socket)) {
            Ok(socket) => self.0.insert(cpu, socket).is_none(),
            Err(error) => error.kind() != ErrorKind::AddrInUse,
        }
    }

    /// Claims all of `cpus` that it can, and tells the holders of the rest, of which it returns one.
    pub fn take(&mut self, cpus: &[usize]) -> Option<usize> {
        let contested = Vec::from_iter(cpus.iter().copied().filter(|&cpu| !self.claim(cpu)));
        for &cpu in &contested {
            // A holder that cannot be told sees its lag, and only lacks the cause.
            _ = UnixDatagram::unbound().and_then(|socket| {
                socket.set_nonblocking(true)?;
                socket.send_to_addr(&[], &address(cpu)?)
            });
        }
        contested.first().copied()
    }

    /// One of `cpus` that another has taken too, since this was last asked.
    pub fn intruded(&self, cpus: &[usize]) -> Option<usize> {
        let was_told = |cpu: &&usize| {
            let socket = self.0.get(cpu);
            std::iter::from_fn(|| socket?.recv(&mut [0]).ok()).take(1024).count() > 0
        };
        cpus.iter().filter(was_told).max().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_keeps_others_off_until_it_ends_and_both_sides_learn_of_a_contest() {
        // No machine has this CPU, and no other process this number.
        let cpu = 1_000_000 + std::process::id() as usize;
        let (mut first, mut second) = (CoreClaims::default(), CoreClaims::default());
        assert!(!is_claimed(cpu) && first.claim(cpu) && first.claim(cpu) && is_claimed(cpu));
        assert_eq!((second.claim(cpu), first.intruded(&[cpu])), (false, None));
        assert_eq!(second.take(&[cpu]), Some(cpu));
        assert_eq!([first.intruded(&[cpu]), first.intruded(&[cpu])], [Some(cpu), None]);
        drop(first);
        assert!(second.claim(cpu));
    }
}
