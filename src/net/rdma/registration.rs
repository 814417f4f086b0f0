//! Making a connection's memory known to a card.

use std::ffi::{c_int, c_void};
use std::io;
use std::sync::{Mutex, PoisonError};

use super::abi::{self, Context, MemoryRegion};
use super::library::{Library, made};
use crate::data::units::bytes_text;
use crate::proto::rdma::Memory;

/// The protection domain of one device. It lasts as long as the process, so that memory stays
/// registered from one connection to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Domain(usize);

impl Domain {
    /// # Safety
    ///
    /// `device` must be one that librdmacm has opened.
    pub unsafe fn of(library: &Library, device: *mut Context) -> io::Result<Domain> {
        static BY_DEVICE: Mutex<Vec<(usize, Domain)>> = Mutex::new(Vec::new());
        let mut known = BY_DEVICE.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&(_, domain)) = known.iter().find(|it| it.0 == device.addr()) {
            return Ok(domain);
        }
        // SAFETY: the caller's promise.
        let domain = Domain(made(unsafe { (library.ibv_alloc_pd)(device) })? as usize);
        known.push((device.addr(), domain));
        Ok(domain)
    }

    pub fn as_ptr(self) -> *mut c_void {
        self.0 as *mut c_void
    }
}

pub struct Registered {
    library: &'static Library,
    region: usize,
    pub address: u64,
    pub local_key: u32,
    pub remote_key: u32,
}

impl Registered {
    /// # Safety
    ///
    /// As for [`Registration::new`].
    unsafe fn new(
        library: &'static Library,
        domain: Domain,
        bytes: &mut [u8],
        access: c_int,
    ) -> io::Result<Registered> {
        let (start, length) = (bytes.as_mut_ptr(), bytes.len());
        // SAFETY: the domain is never freed, and the caller keeps the bytes.
        let region = made(unsafe { (library.ibv_reg_mr)(domain.as_ptr(), start, length, access) });
        let region = region.map_err(|error| {
            let amount = bytes_text(length as u64);
            io::Error::new(error.kind(), format!("cannot lock {amount} more for RDMA: {error}"))
        })?;
        // SAFETY: it has just been made.
        let &MemoryRegion { lkey: local_key, rkey: remote_key, .. } = unsafe { &*region };
        Ok(Registered {
            library,
            region: region as usize,
            address: start as u64,
            local_key,
            remote_key,
        })
    }
}

impl Drop for Registered {
    fn drop(&mut self) {
        // SAFETY: this is its only owner.
        unsafe { (self.library.ibv_dereg_mr)(self.region as *mut MemoryRegion) };
    }
}

pub struct Registration {
    pub domain: Domain,
    pub messages: Registered,
    pub data: Registered,
}

impl Registration {
    /// # Safety
    ///
    /// The card writes to `memory`, which must outlive this.
    pub unsafe fn new(
        library: &'static Library,
        domain: Domain,
        memory: &mut Memory,
    ) -> io::Result<Registration> {
        let local = abi::ACCESS_LOCAL_WRITE;
        let remote = local | abi::ACCESS_REMOTE_READ | abi::ACCESS_REMOTE_WRITE;
        // SAFETY: the caller's promise.
        unsafe {
            let messages = Registered::new(library, domain, &mut memory.messages, local)?;
            let data = Registered::new(library, domain, &mut memory.data, remote)?;
            Ok(Registration { domain, messages, data })
        }
    }
}
