//! One worker's [`Link`] over AF_XDP.

use std::io;
use std::net::UdpSocket;
use std::time::Duration;

use super::bpf::Stamp;
use super::detour::Detour;
use super::device::{Claim, Losses};
use super::handover::Inbox;
use super::packet::Path;
use super::pass::{Pass, cannot_set_up};
use super::poll_set::PollSet;
use super::receiver::{Queue, Unpacker};
use super::sender::Sender;
use crate::data::{Failure, Transport};
use crate::net::link::MessageQueue;
use crate::net::{Channel, Event, Link, Outbox};

/// A worker that never sleeps still looks at the kernel's sockets this often.
const POLLS_PER_SYSTEM_CALL: u32 = 16;
const LAST_FLUSH_TIME: Duration = Duration::from_millis(100);
/// For frames that the driver has redirected, but not yet published.
const DRIVER_BATCH_TIME: Duration = Duration::from_millis(1);

/// Where replies went other than straight from our queue to us.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// Frames passed on to other workers.
    pub handed_over: u64,
    /// Datagrams that came through the kernel.
    pub detoured: u64,
    /// Frames and datagrams that this machine had no room for, in either direction.
    pub dropped: u64,
    /// Frames and datagrams with a wrong checksum or length.
    pub damaged: u64,
}

pub struct XdpLink {
    pass: Pass,
    worker: usize,
    paths: Vec<Path>,
    sender: Sender,
    queues: Vec<Queue>,
    unpacker: Unpacker,
    /// Before `detour`, so that they end before the ports are free for others.
    _claims: Vec<Claim>,
    detour: Detour,
    poll_set: PollSet,
    detour_place: usize,
    bell_place: usize,
    /// By worker: whether it has been given frames and not yet been woken.
    to_wake: Vec<bool>,
    quick_polls: u32,
    has_backlog: bool,
    must_report_unsent: bool,
    tally: Tally,
}

impl Pass {
    /// Call it on the worker's own thread, so that the memory is near. Each of `channels` holds
    /// a UDP port, and becomes one connection.
    pub fn link(&self, worker: usize, channels: Vec<Channel>) -> Result<XdpLink, Failure> {
        let paths = channels.iter().map(|channel| self.path(channel)).collect::<Result<_, _>>()?;
        let sockets = channels.into_iter().map(|channel| channel.socket.into()).collect();
        XdpLink::new(self.clone(), worker, paths, sockets)
    }
}

impl XdpLink {
    fn new(
        pass: Pass,
        worker: usize,
        paths: Vec<Path>,
        sockets: Vec<UdpSocket>,
    ) -> Result<XdpLink, Failure> {
        let (sender, queues) = pass.open_queues(worker)?;
        let detour = Detour::new(sockets).map_err(cannot_set_up)?;
        let claim = |(connection, path): (usize, &Path)| {
            pass.device.claim(path.source, Stamp { worker, connection })
        };
        let mut poll_set = PollSet::default();
        for queue in &queues {
            poll_set.add(queue.fd());
        }
        Ok(XdpLink {
            _claims: paths.iter().enumerate().map(claim).collect::<Result<_, _>>()?,
            detour_place: poll_set.add(detour.fd()),
            bell_place: poll_set.add(pass.inboxes[worker].bell()),
            unpacker: Unpacker::new(pass.device.unfinished_checksums()),
            to_wake: vec![false; pass.inboxes.len()],
            quick_polls: 0,
            has_backlog: false,
            must_report_unsent: false,
            tally: Tally::default(),
            pass,
            worker,
            paths,
            sender,
            queues,
            detour,
            poll_set,
        })
    }

    /// Makes system calls: not for the hot loop.
    pub fn tally(&self) -> Tally {
        let by_kernel: u64 = self.queues.iter().map(|queue| queue.socket.drops()).sum();
        let dropped =
            self.tally.dropped + by_kernel + self.sender.refused() + self.unpacker.evicted();
        Tally { dropped, damaged: self.unpacker.damaged(), ..self.tally }
    }

    /// Whether frames wait for another flush.
    #[cfg(feature = "internals")]
    pub fn has_backlog(&self) -> bool {
        self.has_backlog
    }

    fn has_input(&self) -> bool {
        self.queues.iter().any(Queue::has_frames)
            || self.pass.inboxes[self.worker].has_frames()
            || self.detour.has_datagrams()
    }

    fn wake_others(&mut self) {
        for (inbox, must_wake) in self.pass.inboxes.iter().zip(&mut self.to_wake) {
            if std::mem::take(must_wake) {
                inbox.wake();
            }
        }
    }

    fn drain_frames(&mut self, on_event: &mut dyn FnMut(usize, Event<'_>)) {
        self.unpacker.start_batch();
        let mut accept = |frame: &[u8], stamp: Stamp| {
            let Some(path) = self.paths.get(stamp.connection) else { return };
            let Some(datagram) = self.unpacker.unpack(frame) else { return };
            // A server with several addresses may answer from any of them.
            if datagram.destination == path.source
                && datagram.source.port() == path.destination.port()
            {
                on_event(stamp.connection, Event::Received(datagram.message));
            }
        };
        let inboxes: &[Inbox] = &self.pass.inboxes;
        for queue in &mut self.queues {
            queue.drain(|frame| match Stamp::read(frame) {
                Some(stamp) if stamp.worker == self.worker => accept(frame, stamp),
                Some(Stamp { worker, .. }) if inboxes.get(worker).is_some_and(|i| i.put(frame)) => {
                    self.to_wake[worker] = true;
                    self.tally.handed_over += 1;
                }
                _ => self.tally.dropped += 1,
            });
        }
        inboxes[self.worker].drain(|frame| Stamp::read(frame).map_or((), |s| accept(frame, s)));
    }
}

impl MessageQueue for XdpLink {
    fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        self.sender.reserve(&self.paths[connection], max_bytes)
    }

    fn commit(&mut self, connection: usize, bytes: usize) {
        self.sender.commit(&self.paths[connection], bytes);
    }
}

impl Link for XdpLink {
    fn connections(&self) -> usize {
        self.paths.len()
    }

    fn transport(&self) -> Transport {
        Transport::OF_XDP
    }

    fn outbox(&mut self) -> Outbox<'_> {
        Outbox::Messages(self)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.wake_others();
        self.has_backlog = self.sender.flush()?;
        Ok(())
    }

    fn poll(&mut self, wait: Duration) -> io::Result<()> {
        self.wake_others();
        if self.has_backlog {
            self.flush()?;
        }
        let may_sleep = !wait.is_zero() && !self.has_backlog && !self.has_input();
        let is_starved = self.queues.iter().any(|queue| queue.fill.needs_wakeup());
        self.quick_polls += 1;
        if !may_sleep && !is_starved && self.quick_polls < POLLS_PER_SYSTEM_CALL {
            return Ok(());
        }
        self.quick_polls = 0;
        let inbox = &self.pass.inboxes[self.worker];
        if may_sleep {
            inbox.sleep(|| self.poll_set.wait(wait))?;
        } else {
            self.poll_set.wait(Duration::ZERO)?;
        }
        if self.poll_set.take_ready(self.bell_place) {
            inbox.silence_bell();
        }
        if self.poll_set.take_ready(self.detour_place) {
            self.detour.gather()?;
            // Where one reply took the detour, as with jumbo frames, more will.
            self.quick_polls = POLLS_PER_SYSTEM_CALL;
        }
        Ok(())
    }

    fn drain(&mut self, on_event: &mut dyn FnMut(usize, Event<'_>)) {
        self.drain_frames(on_event);
        self.detour.drain(|connection, message| {
            self.tally.detoured += 1;
            on_event(connection, Event::Received(message));
        });
        if std::mem::take(&mut self.must_report_unsent) {
            self.sender.unsent(|port, bytes| {
                let connection = self.paths.iter().position(|path| path.source.port() == port);
                let event = Event::NotSent { bytes, written: 0, os_error: libc::ENOBUFS };
                on_event(connection.unwrap_or(0), event);
            });
        }
    }

    /// From here on, other workers get their replies on our queues through the kernel.
    fn shut_down(&mut self) -> io::Result<()> {
        for queue in &self.queues {
            self.pass.device.filter.remove_socket(queue.number);
        }
        std::thread::sleep(DRIVER_BATCH_TIME);
        self.must_report_unsent = true;
        self.sender.finish(LAST_FLUSH_TIME)
    }
}

impl Drop for XdpLink {
    fn drop(&mut self) {
        let Tally { dropped, damaged, .. } = self.tally();
        let fill_ring_misses =
            self.queues.iter().map(|queue| queue.socket.fill_ring_misses()).sum();
        self.pass.device.add_losses(Losses { dropped, damaged, fill_ring_misses });
        // Our queues may still hold frames for workers that go on.
        if self.pass.inboxes.len() > 1 {
            let _ = self.shut_down();
            self.drain_frames(&mut |_, _| {});
            self.wake_others();
        }
    }
}
