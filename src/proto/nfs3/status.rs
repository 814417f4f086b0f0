//! The errors of NFSv3.

use crate::proto::statuses::statuses;

/// An `nfsstat3` other than success. Servers may send numbers that the protocol does not list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u32);

statuses! {
    "NFS3ERR_":
    PERM = 1, NOENT = 2, IO = 5, NXIO = 6, ACCES = 13, EXIST = 17,
    XDEV = 18, NODEV = 19, NOTDIR = 20, ISDIR = 21, INVAL = 22, FBIG = 27,
    NOSPC = 28, ROFS = 30, MLINK = 31, NAMETOOLONG = 63, NOTEMPTY = 66, DQUOT = 69,
    STALE = 70, REMOTE = 71, BADHANDLE = 10001, NOT_SYNC = 10002, BAD_COOKIE = 10003, NOTSUPP = 10004,
    TOOSMALL = 10005, SERVERFAULT = 10006, BADTYPE = 10007, JUKEBOX = 10008,
}
