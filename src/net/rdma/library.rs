//! Loading libibverbs and librdmacm when RDMA is first asked for, and finding the devices.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::io;
use std::mem::ManuallyDrop;
use std::sync::LazyLock;

use libloading::os::unix::{self, RTLD_GLOBAL, RTLD_NOW};

use super::abi::{
    CmEvent, CmId, CompletionChannel, ConnectParams, Context, EventChannel, MemoryRegion,
    QueuePairAttrs,
};
use crate::data::Failure;

const INSTALL: &str = "Install librdmacm1 and ibverbs-providers (Debian, Ubuntu) or librdmacm and \
                       libibverbs (Red Hat), or give --transport tcp.";

fn unloadable(file: &str, error: &libloading::Error) -> Failure {
    let cause = std::error::Error::source(error).map_or(error.to_string(), ToString::to_string);
    Failure::new(format!("RDMA needs the library {file}: {cause}"), INSTALL)
}

macro_rules! functions {
    ($($file:literal { $($name:ident($($arg:ty),*) $(-> $result:ty)?;)* })*) => {
        pub struct Library {
            $($(pub $name: unsafe extern "C" fn($($arg),*) $(-> $result)?,)*)*
        }

        fn load() -> Result<Library, Failure> {
            $(
                // SAFETY: loading runs the initialisers of a library of the system. It is never
                // unloaded, so its functions stay valid.
                let loaded = unsafe { unix::Library::open(Some($file), RTLD_NOW | RTLD_GLOBAL) };
                let loaded = ManuallyDrop::new(loaded.map_err(|error| unloadable($file, &error))?);
                $(
                    // SAFETY: each is declared below with the type that its header gives it.
                    let $name = unsafe { loaded.get(stringify!($name)) };
                    let $name = *$name.map_err(|error| unloadable($file, &error))?;
                )*
            )*
            Ok(Library { $($($name,)*)* })
        }
    };
}

functions! {
    "libibverbs.so.1" {
        ibv_get_device_list(*mut c_int) -> *mut *mut c_void;
        ibv_free_device_list(*mut *mut c_void);
        ibv_get_device_name(*mut c_void) -> *const c_char;
        ibv_alloc_pd(*mut Context) -> *mut c_void;
        ibv_reg_mr(*mut c_void, *mut u8, usize, c_int) -> *mut MemoryRegion;
        ibv_dereg_mr(*mut MemoryRegion) -> c_int;
        ibv_create_comp_channel(*mut Context) -> *mut CompletionChannel;
        ibv_destroy_comp_channel(*mut CompletionChannel) -> c_int;
        ibv_create_cq(*mut Context, c_int, *mut c_void, *mut CompletionChannel, c_int) -> *mut c_void;
        ibv_destroy_cq(*mut c_void) -> c_int;
        ibv_get_cq_event(*mut CompletionChannel, *mut *mut c_void, *mut *mut c_void) -> c_int;
        ibv_ack_cq_events(*mut c_void, c_uint);
    }
    "librdmacm.so.1" {
        rdma_create_event_channel() -> *mut EventChannel;
        rdma_destroy_event_channel(*mut EventChannel);
        rdma_create_id(*mut EventChannel, *mut *mut CmId, *mut c_void, c_int) -> c_int;
        rdma_destroy_id(*mut CmId) -> c_int;
        rdma_bind_addr(*mut CmId, *const c_void) -> c_int;
        rdma_resolve_addr(*mut CmId, *const c_void, *const c_void, c_int) -> c_int;
        rdma_resolve_route(*mut CmId, c_int) -> c_int;
        rdma_get_src_port(*mut CmId) -> u16;
        rdma_create_qp(*mut CmId, *mut c_void, *mut QueuePairAttrs) -> c_int;
        rdma_destroy_qp(*mut CmId);
        rdma_connect(*mut CmId, *mut ConnectParams) -> c_int;
        rdma_disconnect(*mut CmId) -> c_int;
        rdma_get_cm_event(*mut EventChannel, *mut *mut CmEvent) -> c_int;
        rdma_ack_cm_event(*mut CmEvent) -> c_int;
    }
}

static LIBRARY: LazyLock<Result<Library, Failure>> = LazyLock::new(load);

pub fn library() -> io::Result<&'static Library> {
    LIBRARY.as_ref().map_err(|failure| io::Error::other(failure.clone()))
}

/// For a function that returns 0, or else sets `errno`.
pub fn succeeded(status: c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// For a function that returns what it has made, or else sets `errno`.
pub fn made<T>(object: *mut T) -> io::Result<*mut T> {
    if object.is_null() { Err(io::Error::last_os_error()) } else { Ok(object) }
}

/// The names of this machine's RDMA devices, or why it cannot speak RDMA.
pub fn devices() -> Result<Vec<String>, Failure> {
    let library = LIBRARY.as_ref().map_err(Failure::clone)?;
    let (mut count, mut names) = (0, Vec::new());
    // SAFETY: a list holds `count` devices, whose names are C strings that live until it is freed.
    unsafe {
        if let Ok(list) = made((library.ibv_get_device_list)(&mut count)) {
            for at in 0..count as usize {
                let name = CStr::from_ptr((library.ibv_get_device_name)(*list.add(at)));
                names.push(name.to_string_lossy().into());
            }
            (library.ibv_free_device_list)(list);
        }
    }
    if names.is_empty() {
        return Err(Failure::new(
            "this machine has no RDMA device that wbgen may use",
            "See that `rdma link` shows one, that its provider is installed (ibverbs-providers), and \
             that a container has /dev/infiniband. Or give --transport tcp.",
        ));
    }
    // SAFETY: the channel is destroyed once, and nothing else has it.
    let manager = unsafe {
        made((library.rdma_create_event_channel)())
            .map(|it| (library.rdma_destroy_event_channel)(it))
    };
    manager.map(|()| names).map_err(|error| {
        Failure::new(
            format!("cannot open /dev/infiniband/rdma_cm: {error}"),
            "Run `modprobe rdma_ucm`, and give a container that device.",
        )
    })
}
