//! One reliable connection: its way through `rdma_cm`, its queue pair and its completion queue.

use std::ffi::{c_int, c_void};
use std::io;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::ptr::{null, null_mut};

use socket2::SockAddr;

use super::abi::{
    self, CmEvent, CmId, Completion, CompletionChannel, ConnectParams, EventChannel,
    QueuePairAttrs, ReceiveRequest, SendRequest,
};
use super::library::{Library, library, made, succeeded};
use super::registration::Domain;
use crate::proto::rdma::{Size, Thresholds};

/// A reply may come before the completion of its call's send.
pub const SEND_QUEUE_DEPTH: usize = 2 * Size::MOST_CREDITS;
const RESOLVE_TIMEOUT_MS: c_int = 2000;
/// Of either kind. One more would mean for ever, so that a server which is gone would go unnoticed.
const MOST_RETRIES: u8 = 6;

/// A pointer is null until its object is made, and valid from then until this is dropped.
pub struct Connection {
    pub library: &'static Library,
    events: *mut EventChannel,
    id: *mut CmId,
    wakeups: *mut CompletionChannel,
    completions: *mut c_void,
    domain: Option<Domain>,
    /// `None` until it is established.
    thresholds: Option<Thresholds>,
}

// SAFETY: the libraries' objects belong to no thread, and only `&mut self` changes them.
unsafe impl Send for Connection {}
// SAFETY: as above.
unsafe impl Sync for Connection {}

fn never_block(fd: BorrowedFd<'_>) -> io::Result<()> {
    Ok(rustix::io::ioctl_fionbio(fd, true)?)
}

impl Connection {
    /// Binds `local`, and starts to connect.
    pub fn begin(local: SocketAddr, server: SocketAddr) -> io::Result<Connection> {
        let library = library()?;
        // SAFETY: it takes no argument.
        let events = made(unsafe { (library.rdma_create_event_channel)() })?;
        let (id, wakeups, completions, domain, thresholds) = Default::default();
        let mut it = Connection { library, events, id, wakeups, completions, domain, thresholds };
        never_block(it.event_fd())?;
        let (local, server) = (SockAddr::from(local), SockAddr::from(server));
        // SAFETY: the id is used only once it is made, and the addresses outlive the calls.
        unsafe {
            succeeded((library.rdma_create_id)(
                events,
                &mut it.id,
                null_mut(),
                abi::PORT_SPACE_TCP,
            ))?;
            succeeded((library.rdma_bind_addr)(it.id, local.as_ptr().cast()))?;
            let server = server.as_ptr().cast();
            succeeded((library.rdma_resolve_addr)(it.id, null(), server, RESOLVE_TIMEOUT_MS))?;
        }
        Ok(it)
    }

    pub fn local_port(&self) -> u16 {
        // SAFETY: `begin` has made the id.
        u16::from_be(unsafe { (self.library.rdma_get_src_port)(self.id) })
    }

    /// Readable when [`Connection::advance`] has something to do.
    pub fn event_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the channel keeps its file open for as long as `self` lives.
        unsafe { BorrowedFd::borrow_raw((*self.events).fd) }
    }

    /// Takes the steps that are due, and says whether it is established. Any later event ends it.
    pub fn advance(&mut self) -> io::Result<bool> {
        while let Some((event, thresholds)) = self.next_event()? {
            match event {
                abi::EVENT_ADDR_RESOLVED => {
                    // SAFETY: `begin` has made the id.
                    let status =
                        unsafe { (self.library.rdma_resolve_route)(self.id, RESOLVE_TIMEOUT_MS) };
                    succeeded(status)?
                }
                abi::EVENT_ROUTE_RESOLVED if self.domain.is_none() => self.connect()?,
                abi::EVENT_ESTABLISHED => self.thresholds = Some(thresholds),
                _ => {
                    return Err(io::Error::from_raw_os_error(match event {
                        abi::EVENT_REJECTED => libc::ECONNREFUSED,
                        abi::EVENT_ADDR_ERROR | abi::EVENT_ROUTE_ERROR => libc::EHOSTUNREACH,
                        abi::EVENT_UNREACHABLE => libc::ETIMEDOUT,
                        abi::EVENT_DEVICE_REMOVAL => libc::ENODEV,
                        _ => libc::ECONNRESET,
                    }));
                }
            }
        }
        Ok(self.thresholds.is_some())
    }

    fn next_event(&mut self) -> io::Result<Option<(c_int, Thresholds)>> {
        let mut event = null_mut();
        // SAFETY: the channel is valid.
        match succeeded(unsafe { (self.library.rdma_get_cm_event)(self.events, &mut event) }) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
            got => got?,
        }
        // SAFETY: an event and its private data, which is null if there is none, are valid until
        // the event is acknowledged.
        unsafe {
            let CmEvent { event: kind, ref conn, .. } = *event;
            let private_data = match conn.private_data.is_null() {
                true => &[],
                false => {
                    std::slice::from_raw_parts(conn.private_data, conn.private_data_len.into())
                }
            };
            let thresholds = Thresholds::agreed(private_data);
            (self.library.rdma_ack_cm_event)(event);
            Ok(Some((kind, thresholds)))
        }
    }

    fn connect(&mut self) -> io::Result<()> {
        let (library, entries) = (self.library, (SEND_QUEUE_DEPTH + Size::MOST_CREDITS) as c_int);
        // SAFETY: an id with a route has a device, which librdmacm keeps open while it is plugged
        // in. Each object is made from valid ones.
        unsafe {
            let device = (*self.id).verbs;
            let domain = Domain::of(library, device)?;
            self.domain = Some(domain);
            self.wakeups = made((library.ibv_create_comp_channel)(device))?;
            never_block(BorrowedFd::borrow_raw((*self.wakeups).fd))?;
            self.completions =
                made((library.ibv_create_cq)(device, entries, null_mut(), self.wakeups, 0))?;
            let mut attrs = QueuePairAttrs {
                send_cq: self.completions,
                recv_cq: self.completions,
                max_send_wr: SEND_QUEUE_DEPTH as u32,
                max_recv_wr: Size::MOST_CREDITS as u32,
                max_send_sge: 1,
                max_recv_sge: 1,
                qp_type: abi::QP_RELIABLE,
                ..QueuePairAttrs::default()
            };
            succeeded((library.rdma_create_qp)(self.id, domain.as_ptr(), &mut attrs))?;
            let offer = Thresholds::OFFER;
            let mut params = ConnectParams {
                private_data: offer.as_ptr(),
                private_data_len: offer.len() as u8,
                responder_resources: abi::MOST_RESPONDER_RESOURCES,
                retry_count: MOST_RETRIES,
                rnr_retry_count: MOST_RETRIES,
                ..ConnectParams::default()
            };
            succeeded((library.rdma_connect)(self.id, &mut params))
        }
    }

    /// `None` until it is established.
    pub fn established(self) -> Option<Established> {
        let (domain, thresholds) = self.domain.zip(self.thresholds)?;
        Some(Established { connection: self, domain, thresholds })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let library = self.library;
        // SAFETY: each object that was made is destroyed once, before those that it uses. Every
        // event has been acknowledged.
        unsafe {
            if !self.id.is_null() && !(*self.id).qp.is_null() {
                (library.rdma_disconnect)(self.id);
                (library.rdma_destroy_qp)(self.id);
            }
            if !self.completions.is_null() {
                (library.ibv_destroy_cq)(self.completions);
            }
            if !self.wakeups.is_null() {
                (library.ibv_destroy_comp_channel)(self.wakeups);
            }
            if !self.id.is_null() {
                (library.rdma_destroy_id)(self.id);
            }
            (library.rdma_destroy_event_channel)(self.events);
        }
    }
}

/// A connection whose objects have all been made. An `i32` is an error of the system.
pub struct Established {
    pub connection: Connection,
    pub domain: Domain,
    pub thresholds: Thresholds,
}

impl Established {
    /// Readable after [`Established::arm`] and a completion, until [`Established::take_wakeups`].
    pub fn wakeup_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the channel keeps its file open for as long as `self` lives.
        unsafe { BorrowedFd::borrow_raw((*self.connection.wakeups).fd) }
    }

    pub fn arm(&mut self) {
        let Connection { id, completions, .. } = self.connection;
        // SAFETY: the queue is of that device.
        unsafe { ((*(*id).verbs).req_notify_cq)(completions, 0) };
    }

    pub fn take_wakeups(&mut self) {
        let Connection { library, wakeups, .. } = self.connection;
        let (mut queue, mut context) = (null_mut(), null_mut());
        // SAFETY: the channel is valid, and an event names its one queue.
        unsafe {
            while (library.ibv_get_cq_event)(wakeups, &mut queue, &mut context) == 0 {
                (library.ibv_ack_cq_events)(queue, 1);
            }
        }
    }

    #[inline]
    pub fn poll<'a>(&mut self, room: &'a mut [Completion]) -> Result<&'a [Completion], i32> {
        let (Connection { id, completions, .. }, most) = (&self.connection, room.len() as c_int);
        // SAFETY: the queue is of that device, and `room` holds so many.
        let count = unsafe { ((*(**id).verbs).poll_cq)(*completions, most, room.as_mut_ptr()) };
        room.get(..count as usize).ok_or(libc::EIO)
    }

    /// # Safety
    ///
    /// Each is null or a whole chain, whose pieces are registered for as long as `self` lives.
    #[inline]
    pub unsafe fn post(
        &mut self,
        receives: *mut ReceiveRequest,
        sends: *mut SendRequest,
    ) -> Result<(), i32> {
        let mut refused = null_mut();
        let outcome = |os_error| if os_error == 0 { Ok(()) } else { Err(os_error) };
        // SAFETY: the caller's promise; the queue pair is of that device.
        unsafe {
            let CmId { verbs, qp, .. } = *self.connection.id;
            if !receives.is_null() {
                outcome(((*verbs).post_recv)(qp, receives, &mut refused))?;
            }
            if !sends.is_null() {
                outcome(((*verbs).post_send)(qp, sends, &mut refused))?;
            }
        }
        Ok(())
    }
}
