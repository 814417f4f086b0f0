//! Every way in which the server can misbehave. All are off by default.

use std::net::IpAddr;
use std::time::Duration;

use crate::data::{Op, Opcode, Transport};
use crate::proto::nfs3::Status;
use crate::proto::nfs4;
use crate::proto::rpc::Refusal;
use crate::server::{Quota, changes_something};

/// A probability from 0 to 1, drawn for each NFS call. MOUNT and portmap calls are spared.
pub type Chance = f64;

/// Fails calls without running them. A COMPOUND goes by its purpose and fails after its SEQUENCE,
/// with the error of the same number: JUKEBOX is DELAY. RMDIR is a REMOVE there.
#[derive(Clone, Debug)]
pub struct ErrorRule {
    pub ops: Vec<Op>,
    pub status: Status,
    pub chance: Chance,
}

impl ErrorRule {
    pub fn always(ops: &[Op], status: Status) -> ErrorRule {
        ErrorRule { ops: ops.to_vec(), status, chance: 1.0 }
    }

    /// For JUKEBOX, STALE and the like. NULL has no status, and never fails.
    pub fn any_call(status: Status, chance: Chance) -> ErrorRule {
        ErrorRule { ops: Op::MIXABLE.to_vec(), status, chance }
    }

    pub fn out_of_space() -> ErrorRule {
        let ops = [Op::Write, Op::Create, Op::Mkdir, Op::Symlink, Op::Mknod, Op::Link];
        ErrorRule::always(&ops, Status::NOSPC)
    }

    pub fn read_only() -> ErrorRule {
        let ops = Op::MIXABLE.iter().copied().filter(|&op| changes_something(op)).collect();
        ErrorRule { ops, status: Status::ROFS, chance: 1.0 }
    }
}

/// What becomes of a listing once a name has been made or removed, anywhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StaleListing {
    /// NFS3ERR_BAD_COOKIE, as from Ganesha with `UseCookieVerifier`.
    Refused,
    /// It starts again without a word, as on unfs3.
    Restarted,
}

#[derive(Clone, Debug, Default)]
pub struct Faults {
    // Which versions there are.
    /// Version 3 gets PROG_MISMATCH and MOUNT gets PROG_UNAVAIL. Neither is registered.
    pub no_nfs3: bool,
    /// Version 4 gets PROG_MISMATCH, and is not registered.
    pub no_nfs4: bool,
    /// Any later one gets NFS4ERR_MINOR_VERS_MISMATCH: 1 means no 4.2, and 0 no 4.1 either.
    pub newest_minor_version: Option<u32>,

    // Who gets in.
    /// From port 1024 up, MNT gets MNT3ERR_ACCES and NFS gets NFS3ERR_PERM, as on Linux.
    pub reserved_ports_only: bool,
    /// User 0 acts as 65534.
    pub squash_root: bool,
    /// Changes by any other user, after squashing, get NFS3ERR_ACCES.
    pub writable_only_by: Option<u32>,
    /// NFS calls of any other user but 65534 get AUTH_TOOWEAK.
    pub only_known_user: Option<u32>,
    /// What EXPORT lists. Any other path gets MNT3ERR_NOENT, or NFS4ERR_NOENT.
    pub exports: Option<Vec<Vec<u8>>>,
    /// The one path of version 4, whatever MOUNT takes. With `/`, names are looked up in the root.
    pub pseudo_path: Option<Vec<u8>>,
    /// What MNT offers. NFS calls of another flavour get AUTH_TOOWEAK.
    pub auth_flavors: Option<Vec<u32>>,
    /// MNT succeeds, and then every NFS call gets this.
    pub refuse_nfs: Option<Refusal>,
    /// The portmapper's program is unavailable.
    pub no_portmapper: bool,
    /// The portmapper has only version 2.
    pub no_rpcbind: bool,
    /// On the other transport NFS is not registered, and its program is unavailable.
    pub nfs_only_over: Option<Transport>,

    // What replies say.
    /// The first rule that strikes wins.
    pub errors: Vec<ErrorRule>,
    /// These get PROC_UNAVAIL, or NFS4ERR_NOTSUPP.
    pub unavailable: Vec<Op>,
    /// READ and WRITE move at most this much, which may be 0.
    pub short_transfer_bytes: Option<u32>,
    /// Every WRITE is answered as UNSTABLE.
    pub leaves_writes_unstable: bool,
    pub quota: Option<Quota>,
    /// Each uid has that quota to itself.
    pub is_quota_per_user: bool,
    /// What FSINFO gives as `rtmax` and `wtmax`. A longer READ or WRITE is cut short.
    pub advertised_transfer_bytes: Option<u32>,
    /// A call runs for as long as its reply is delayed. A copy that comes from the same port
    /// meanwhile gets no reply, as on Linux. From another port, its SEQUENCE gets NFS4ERR_DELAY.
    pub drop_copies_of_running_calls: bool,

    // What replies of version 3 alone say.
    /// A CREATE that gives a size gets NFS3ERR_INVAL.
    pub no_size_in_create: bool,
    /// A SETATTR that gives a mode gets NFS3ERR_PERM.
    pub no_mode_in_setattr: bool,
    /// Over UDP, a longer call gets GARBAGE_ARGS.
    pub max_datagram_bytes: Option<usize>,
    pub stale_listing: Option<StaleListing>,
    /// READDIR gives the first page, whichever is asked for.
    pub readdir_ignores_cookies: bool,
    /// The root's handle has 1 byte, and the others 8 to 64. Set it before mounting.
    pub varied_handles: bool,
    /// CREATE, MKDIR, SYMLINK and MKNOD return no handle.
    pub no_new_handles: bool,
    /// Nor do the entries of READDIRPLUS.
    pub no_listed_handles: bool,
    /// Every optional attribute is left out.
    pub no_attributes: bool,
    /// Listings carry this verifier, and a cookie that comes with another gets NFS3ERR_BAD_COOKIE.
    pub cookie_verifier: Option<u64>,
    pub zero_fsstat: bool,
    /// FSSTAT has its totals, and nothing available.
    pub full_fsstat: bool,
    /// An NFS call with an xid that its host has used before gets the old reply, whatever it asks.
    pub replay_by_xid: bool,

    // The state of version 4. Times are those given to `FaultyCore::answer`, which over sockets
    // count from the Unix epoch.
    /// The most that a new session is granted, in place of 64.
    pub slots_per_session: Option<u32>,
    /// Of all clients together. One more gets NFS4ERR_NOSPC.
    pub max_sessions: Option<usize>,
    /// From `target_slots_from_ns` on, `target_highest_slotid` is one less than this.
    pub target_slots: Option<u32>,
    pub target_slots_from_ns: u64,
    /// SEQUENCE gets NFS4ERR_DELAY, and the slot stays as it was.
    pub delay_sequence: Chance,
    /// The call finds its own session gone.
    pub kill_session: Chance,
    /// All sessions end. Each time is taken out of the list when it has come.
    pub kill_sessions_at_ns: Vec<u64>,
    /// All clients end, with their sessions and open files. Likewise.
    pub expire_leases_at_ns: Vec<u64>,
    /// The server restarts, and keeps nothing of its clients but their sessions. Likewise.
    pub restart_keeping_sessions_at_ns: Vec<u64>,
    /// For new clients, in place of 90.
    pub lease_s: Option<u32>,
    /// For so long from the first COMPOUND after a reboot, OPEN, READ and WRITE get NFS4ERR_GRACE.
    pub grace: Duration,
    /// READ and WRITE with it get NFS4ERR_BAD_STATEID.
    pub no_anonymous_stateid: bool,
    /// CLAIM_FH gets NFS4ERR_INVAL.
    pub no_open_by_handle: bool,
    /// Of all clients together, and what one more gets.
    pub max_opens: Option<(usize, nfs4::Status)>,
    /// A client id's second CREATE_SESSION gets NFS4ERR_STALE_CLIENTID, as from older FreeBSD.
    pub one_session_per_id: bool,
    /// A client id and its sessions are known only to half of the connections, as where two nodes
    /// stand behind one address.
    pub two_nodes: bool,
    /// From `failing_from_ns` on, this operation always gets this error.
    pub failing_operation: Option<(Opcode, nfs4::Status)>,
    pub failing_from_ns: u64,
    /// A CB_LAYOUTRECALL follows the reply.
    pub recall_layout: Chance,
    /// All layouts are taken away without a word, and their data files go stale.
    pub revoke_layouts_at_ns: Vec<u64>,

    // How replies travel. On TCP too, each is a whole record unless it is cut.
    /// The call is never run.
    pub lose_call: Chance,
    /// The call is run, and not answered.
    pub lose_reply: Chance,
    pub duplicate_reply: Chance,
    /// A copy of the reply under another xid comes first.
    pub unknown_reply: Chance,
    /// The reply keeps its xid and loses its end.
    pub truncate_reply: Chance,
    /// The reply keeps its xid, and random bytes follow it.
    pub garbage_reply: Chance,
    /// The reply is held for `delay`, and others overtake it.
    pub delay_reply: Chance,
    pub delay: Duration,

    // What sockets do. Only a `FaultyServer` shows these.
    /// Nothing is read or sent.
    pub frozen: bool,
    /// The connection closes half-way through the reply's record.
    pub cut_connection: Chance,
    /// Records go in fragments of this size, each written apart from its mark.
    pub fragment_bytes: Option<usize>,
    pub close_when_idle: Option<Duration>,
    /// Any more are closed at once.
    pub max_connections: Option<usize>,
    /// A connection's further calls wait while this many of its replies are delayed.
    pub max_calls_per_connection: Option<usize>,
    /// UDP replies come from this address, such as 127.0.0.2, and the usual port.
    pub udp_replies_from: Option<IpAddr>,
}

impl Faults {
    /// Only those that say which sessions a client gets, and how soon.
    pub fn limits_on_sessions(&self) -> Faults {
        let Faults { slots_per_session, max_sessions, lease_s, newest_minor_version, .. } = *self;
        let errors = self.errors.iter().filter(|rule| rule.ops == [Op::Session]).cloned().collect();
        Faults {
            slots_per_session,
            max_sessions,
            lease_s,
            newest_minor_version,
            errors,
            one_session_per_id: self.one_session_per_id,
            two_nodes: self.two_nodes,
            failing_operation: self.failing_operation.filter(|_| self.failing_from_ns == 0),
            ..Faults::default()
        }
    }
}
