//! Which connections have something to read, by epoll.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::event::Timespec;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};

/// Any more are reported by the next wait, since epoll goes round those that are ready.
const MOST_EVENTS: usize = 1024;

pub struct Readiness {
    epoll: OwnedFd,
    ready: Vec<usize>,
}

impl Readiness {
    pub fn new(connections: usize) -> io::Result<Readiness> {
        Ok(Readiness {
            epoll: epoll::create(CreateFlags::CLOEXEC)?,
            ready: Vec::with_capacity(connections),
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
        let mut events = [MaybeUninit::<epoll::Event>::uninit(); MOST_EVENTS];
        match epoll::wait(&self.epoll, &mut events, Some(&wait)) {
            Ok((events, _)) => self.ready.extend(events.iter().map(|it| it.data.u64() as usize)),
            Err(rustix::io::Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(self.ready.drain(..))
    }
}
