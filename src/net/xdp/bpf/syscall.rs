//! The `bpf()` system call. Each command's argument is the start of the kernel's `bpf_attr`.

use std::marker::PhantomData;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use bytemuck::Pod;
use rustix::io::{Errno, Result};

use super::assembler::Instruction;

const MAP_CREATE: u32 = 0;
const MAP_UPDATE_ELEM: u32 = 2;
const MAP_DELETE_ELEM: u32 = 3;
const PROG_LOAD: u32 = 5;
const LINK_CREATE: u32 = 28;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_TYPE_XDP: u32 = 37;
const F_XDP_HAS_FRAGS: u32 = 1 << 5;
const XDP_FLAGS_SKB_MODE: u32 = 1 << 1;
const XDP_FLAGS_DRV_MODE: u32 = 1 << 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// In the driver.
    Native,
    /// After the kernel has built its own packet.
    Generic,
}

pub struct Map<K, V>(OwnedFd, PhantomData<(K, V)>);

#[repr(C)]
struct Element {
    map: u32,
    padding: u32,
    key: u64,
    value: u64,
}

impl<K: Pod, V: Pod> Map<K, V> {
    pub fn new(kind: u32, entries: usize) -> Result<Self> {
        let argument = [kind, size_of::<K>() as u32, size_of::<V>() as u32, entries as u32];
        // SAFETY: the argument holds no pointer, and the command returns a new descriptor.
        Ok(Map(unsafe { open(MAP_CREATE, &argument) }?, PhantomData))
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }

    pub fn set(&self, key: &K, value: &V) -> Result<()> {
        // SAFETY: the key and the value have the sizes that the map was made with.
        unsafe { bpf(MAP_UPDATE_ELEM, &self.element(key, value)) }.map(drop)
    }

    /// A key that is absent is no error.
    pub fn remove(&self, key: &K) {
        // SAFETY: the key has the size that the map was made with.
        let _ = unsafe { bpf(MAP_DELETE_ELEM, &self.element(key, std::ptr::null())) };
    }

    fn element(&self, key: *const K, value: *const V) -> Element {
        Element { map: self.0.as_raw_fd() as u32, padding: 0, key: key as u64, value: value as u64 }
    }
}

pub fn load(code: &[Instruction], several_buffers: bool) -> Result<OwnedFd> {
    #[repr(C)]
    struct Load {
        kind: u32,
        count: u32,
        code: u64,
        license: u64,
        log_and_version: [u32; 5],
        flags: u32,
        name: [u8; 16],
    }
    let argument = Load {
        kind: PROG_TYPE_XDP,
        count: code.len() as u32,
        code: code.as_ptr() as u64,
        license: c"MIT".as_ptr() as u64,
        log_and_version: [0; 5],
        flags: if several_buffers { F_XDP_HAS_FRAGS } else { 0 },
        name: *b"wbgen\0\0\0\0\0\0\0\0\0\0\0",
    };
    // SAFETY: both pointers outlive the call, and the command returns a new descriptor.
    unsafe { open(PROG_LOAD, &argument) }
}

pub fn link(program: BorrowedFd<'_>, interface_index: u32, mode: Mode) -> Result<OwnedFd> {
    let flags = match mode {
        Mode::Native => XDP_FLAGS_DRV_MODE,
        Mode::Generic => XDP_FLAGS_SKB_MODE,
    };
    let argument = [program.as_raw_fd() as u32, interface_index, ATTACH_TYPE_XDP, flags];
    // SAFETY: the argument holds no pointer, and the command returns a new descriptor.
    unsafe { open(LINK_CREATE, &argument) }
}

/// # Safety
/// As for [`bpf`], and `command` returns a new descriptor.
unsafe fn open<T>(command: u32, argument: &T) -> Result<OwnedFd> {
    // SAFETY: the caller's promise.
    unsafe { bpf(command, argument).map(|fd| OwnedFd::from_raw_fd(fd)) }
}

/// # Safety
/// `argument` is laid out as `command` expects, with valid pointers, and `command` only reads it.
unsafe fn bpf<T>(command: u32, argument: &T) -> Result<i32> {
    // SAFETY: the caller's promise.
    match unsafe { libc::syscall(libc::SYS_bpf, command, &raw const *argument, size_of::<T>()) } {
        -1 => Err(Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)),
        result => Ok(result as i32),
    }
}
