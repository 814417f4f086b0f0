//! XDR, ONC RPC and its RDMA transport, portmap, MOUNT, NFSv3 and NFSv4.1, as defined in `xdr/`. Does no I/O.

pub mod mount;
pub mod nfs3;
pub mod nfs4;
pub mod portmap;
pub mod rdma;
pub mod record;
pub mod rpc;
mod statuses;
pub mod xdr;
