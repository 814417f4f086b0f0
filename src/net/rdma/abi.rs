//! The C layouts of libibverbs and librdmacm, which have not changed since their version 1.
//!
//! A structure that only the libraries make is declared as far as wbgen reads it.

use std::ffi::{c_int, c_uint, c_void};

pub const PORT_SPACE_TCP: c_int = 0x0106;
pub const EVENT_ADDR_RESOLVED: c_int = 0;
pub const EVENT_ADDR_ERROR: c_int = 1;
pub const EVENT_ROUTE_RESOLVED: c_int = 2;
pub const EVENT_ROUTE_ERROR: c_int = 3;
pub const EVENT_UNREACHABLE: c_int = 7;
pub const EVENT_REJECTED: c_int = 8;
pub const EVENT_ESTABLISHED: c_int = 9;
pub const EVENT_DEVICE_REMOVAL: c_int = 11;
/// As many RDMA Reads at once as the card can answer.
pub const MOST_RESPONDER_RESOURCES: u8 = 0xff;
pub const QP_RELIABLE: c_int = 2;
pub const ACCESS_LOCAL_WRITE: c_int = 1;
pub const ACCESS_REMOTE_WRITE: c_int = 2;
pub const ACCESS_REMOTE_READ: c_int = 4;
pub const OPCODE_SEND: c_int = 2;
pub const SEND_SIGNALED: c_uint = 2;
pub const STATUS_SUCCESS: c_int = 0;
pub const STATUS_RETRIES_EXCEEDED: c_int = 12;

/// The calls that the header has inline, and that make no system call.
#[repr(C)]
pub struct Context {
    _device_and_ops: [usize; 12],
    pub poll_cq: unsafe extern "C" fn(*mut c_void, c_int, *mut Completion) -> c_int,
    pub req_notify_cq: unsafe extern "C" fn(*mut c_void, c_int) -> c_int,
    _more_ops: [usize; 12],
    pub post_send: unsafe extern "C" fn(*mut c_void, *mut SendRequest, *mut *mut c_void) -> c_int,
    pub post_recv:
        unsafe extern "C" fn(*mut c_void, *mut ReceiveRequest, *mut *mut c_void) -> c_int,
}

#[repr(C)]
pub struct CompletionChannel {
    _context: usize,
    pub fd: c_int,
}

#[repr(C)]
pub struct MemoryRegion {
    _context_domain_and_range: [usize; 4],
    _handle: u32,
    pub lkey: u32,
    pub rkey: u32,
}

#[repr(C)]
#[derive(Default)]
pub struct QueuePairAttrs {
    pub qp_context: *mut c_void,
    pub send_cq: *mut c_void,
    pub recv_cq: *mut c_void,
    pub srq: *mut c_void,
    pub max_send_wr: u32,
    pub max_recv_wr: u32,
    pub max_send_sge: u32,
    pub max_recv_sge: u32,
    pub max_inline_data: u32,
    pub qp_type: c_int,
    pub sq_sig_all: c_int,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Piece {
    pub addr: u64,
    pub length: u32,
    pub lkey: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct ReceiveRequest {
    pub wr_id: u64,
    pub next: *mut ReceiveRequest,
    pub sg_list: *mut Piece,
    pub num_sge: c_int,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct SendRequest {
    pub wr_id: u64,
    pub next: *mut SendRequest,
    pub sg_list: *mut Piece,
    pub num_sge: c_int,
    pub opcode: c_int,
    pub send_flags: c_uint,
    pub for_other_opcodes: [u32; 23],
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Completion {
    pub wr_id: u64,
    pub status: c_int,
    pub opcode: c_int,
    _vendor_err: u32,
    pub byte_len: u32,
    _rest: [u32; 6],
}

#[repr(C)]
pub struct EventChannel {
    pub fd: c_int,
}

#[repr(C)]
pub struct CmId {
    pub verbs: *mut Context,
    _channel_and_context: [usize; 2],
    pub qp: *mut c_void,
}

#[repr(C)]
#[derive(Default)]
pub struct ConnectParams {
    pub private_data: *const u8,
    pub private_data_len: u8,
    pub responder_resources: u8,
    pub initiator_depth: u8,
    pub flow_control: u8,
    pub retry_count: u8,
    pub rnr_retry_count: u8,
    pub srq: u8,
    pub qp_num: u32,
}

#[repr(C)]
pub struct CmEvent {
    _ids: [usize; 2],
    pub event: c_int,
    _status: c_int,
    pub conn: ConnectParams,
}

/// Expressions of C, and what each must come to with the libraries' headers.
#[cfg(feature = "internals")]
pub fn layouts() -> Vec<(String, usize)> {
    let mut all = Vec::new();
    macro_rules! fields {
        ($ours:ty, $theirs:literal, $path:literal, $($field:ident)*) => {$(
            let text = format!("offsetof(struct {}, {}{})", $theirs, $path, stringify!($field));
            all.push((text, std::mem::offset_of!($ours, $field)));
        )*};
    }
    fields!(Context, "ibv_context", "ops.", poll_cq req_notify_cq post_send post_recv);
    fields!(CompletionChannel, "ibv_comp_channel", "", fd);
    fields!(MemoryRegion, "ibv_mr", "", lkey rkey);
    fields!(QueuePairAttrs, "ibv_qp_init_attr", "", send_cq recv_cq srq qp_type sq_sig_all);
    fields!(QueuePairAttrs, "ibv_qp_init_attr", "cap.", max_send_wr max_recv_wr max_send_sge max_recv_sge);
    fields!(Piece, "ibv_sge", "", addr length lkey);
    fields!(ReceiveRequest, "ibv_recv_wr", "", wr_id next sg_list num_sge);
    fields!(SendRequest, "ibv_send_wr", "", wr_id next sg_list num_sge opcode send_flags);
    fields!(Completion, "ibv_wc", "", wr_id status opcode byte_len);
    fields!(EventChannel, "rdma_event_channel", "", fd);
    fields!(CmId, "rdma_cm_id", "", verbs qp);
    fields!(ConnectParams, "rdma_conn_param", "", private_data private_data_len responder_resources);
    fields!(ConnectParams, "rdma_conn_param", "", initiator_depth retry_count rnr_retry_count qp_num);
    fields!(CmEvent, "rdma_cm_event", "", event);
    fields!(CmEvent, "rdma_cm_event", "param.", conn);
    let sizes = [
        ("ibv_qp_init_attr", size_of::<QueuePairAttrs>()),
        ("ibv_sge", size_of::<Piece>()),
        ("ibv_recv_wr", size_of::<ReceiveRequest>()),
        ("ibv_send_wr", size_of::<SendRequest>()),
        ("ibv_wc", size_of::<Completion>()),
        ("rdma_conn_param", size_of::<ConnectParams>()),
    ];
    all.extend(sizes.map(|(name, bytes)| (format!("sizeof(struct {name})"), bytes)));
    let constants = [
        ("RDMA_PS_TCP", PORT_SPACE_TCP),
        ("RDMA_CM_EVENT_ADDR_RESOLVED", EVENT_ADDR_RESOLVED),
        ("RDMA_CM_EVENT_ADDR_ERROR", EVENT_ADDR_ERROR),
        ("RDMA_CM_EVENT_ROUTE_RESOLVED", EVENT_ROUTE_RESOLVED),
        ("RDMA_CM_EVENT_ROUTE_ERROR", EVENT_ROUTE_ERROR),
        ("RDMA_CM_EVENT_UNREACHABLE", EVENT_UNREACHABLE),
        ("RDMA_CM_EVENT_REJECTED", EVENT_REJECTED),
        ("RDMA_CM_EVENT_ESTABLISHED", EVENT_ESTABLISHED),
        ("RDMA_CM_EVENT_DEVICE_REMOVAL", EVENT_DEVICE_REMOVAL),
        ("RDMA_MAX_RESP_RES", MOST_RESPONDER_RESOURCES.into()),
        ("IBV_QPT_RC", QP_RELIABLE),
        ("IBV_ACCESS_LOCAL_WRITE", ACCESS_LOCAL_WRITE),
        ("IBV_ACCESS_REMOTE_WRITE", ACCESS_REMOTE_WRITE),
        ("IBV_ACCESS_REMOTE_READ", ACCESS_REMOTE_READ),
        ("IBV_WR_SEND", OPCODE_SEND),
        ("IBV_SEND_SIGNALED", SEND_SIGNALED as c_int),
        ("IBV_WC_SUCCESS", STATUS_SUCCESS),
        ("IBV_WC_RETRY_EXC_ERR", STATUS_RETRIES_EXCEEDED),
    ];
    all.extend(constants.map(|(name, value)| (name.into(), value as usize)));
    all
}
