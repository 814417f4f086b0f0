//! XDR, ONC RPC, portmap, MOUNT and NFSv3, as defined in `xdr/`. Does no I/O.

pub mod mount;
pub mod nfs3;
pub mod portmap;
pub mod record;
pub mod rpc;
pub mod xdr;
