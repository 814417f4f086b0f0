//! Which connections have something to read, by epoll.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::buffer::spare_capacity;
use rustix::event::Timespec;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};

pub struct Readiness {
    epoll: OwnedFd,
    events: Vec<epoll::Event>,
}

impl Readiness {
    pub fn new(connections: usize) -> io::Result<Readiness> {
        Ok(Readiness {
            epoll: epoll::create(CreateFlags::CLOEXEC)?,
            events: Vec::with_capacity(connections),
        })
    }

    /// Readable while any watched socket is.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.epoll.as_fd()
    }

    pub fn watch(&self, socket: impl AsFd, connection: usize) -> io::Result<()> {
        Ok(epoll::add(&self.epoll, socket, EventData::new_u64(connection as u64), EventFlags::IN)?)
    }

    pub fn forget(&self, socket: impl AsFd) -> io::Result<()> {
        Ok(epoll::delete(&self.epoll, socket)?)
    }

    /// The connections that have something to read.
    pub fn wait(&mut self, wait: Duration) -> io::Result<impl Iterator<Item = usize>> {
        let wait = Timespec::try_from(wait).map_err(io::Error::other)?;
        self.events.clear();
        match epoll::wait(&self.epoll, spare_capacity(&mut self.events), Some(&wait)) {
            Ok(_) | Err(rustix::io::Errno::INTR) => {
                Ok(self.events.iter().map(|event| event.data.u64() as usize))
            }
            Err(error) => Err(error.into()),
        }
    }
}
