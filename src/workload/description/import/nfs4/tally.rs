//! Counts of version 4 under the names that the tools give them.

use std::collections::BTreeMap;

/// The counts of `proc4` in `/proc/net/rpc/nfs`. Old kernels have fewer, and differ in the order
/// of some that no mix has.
pub const CLIENT_ORDER: &str = "null read write commit open open_confirm open_noattr \
    open_downgrade close setattr fsinfo renew setclientid setclientid_confirm lock lockt locku \
    access getattr lookup lookup_root remove rename link symlink create pathconf statfs readlink \
    readdir server_caps delegreturn getacl setacl fs_locations release_lockowner secinfo \
    fsid_present exchange_id create_session destroy_session sequence get_lease_time \
    reclaim_complete layoutget getdeviceinfo layoutcommit layoutreturn secinfo_no_name \
    test_stateid free_stateid getdevicelist bind_conn_to_session destroy_clientid seek allocate \
    deallocate layoutstats clone copy offload_cancel lookupp layouterror copy_notify getxattr \
    setxattr listxattrs removexattr read_plus";

/// Recent Linux has 71 counts. It put ZERO_RANGE among the others, and not at their end.
pub fn client_order(counts: usize) -> Vec<&'static str> {
    let mut names = Vec::from_iter(CLIENT_ORDER.split(' ').chain(["offload_status"]));
    if let Some(at) = names.iter().position(|name| *name == "deallocate").filter(|_| counts >= 71) {
        names.insert(at + 1, "zero_range");
    }
    names
}

/// The counts of `proc4ops` in `/proc/net/rpc/nfsd`: the operations by their numbers.
pub const SERVER_ORDER: &str = "op0 op1 op2 access close commit create delegpurge delegreturn \
    getattr getfh link lock lockt locku lookup lookupp nverify open openattr open_confirm \
    open_downgrade putfh putpubfh putrootfh read readdir readlink remove rename renew restorefh \
    savefh secinfo setattr setclientid setclientid_confirm verify write release_lockowner \
    backchannel_ctl bind_conn_to_session exchange_id create_session destroy_session free_stateid \
    get_dir_delegation getdeviceinfo getdevicelist layoutcommit layoutget layoutreturn \
    secinfo_no_name sequence set_ssv test_stateid want_delegation destroy_clientid \
    reclaim_complete allocate copy copy_notify deallocate io_advise layouterror layoutstats \
    offload_cancel offload_status read_plus seek write_same clone getxattr setxattr listxattrs \
    removexattr";

const MAX_NAME_CHARS: usize = 32;

/// Names are kept without case and punctuation, in which the tools differ.
#[derive(Clone, Default)]
pub struct Tally(pub BTreeMap<String, u64>);

impl Tally {
    /// What every full list has, a client's or a server's.
    pub const USUAL: &str = "access close commit create getattr link lookup open read readdir \
                             readlink remove rename setattr write";

    pub fn add(&mut self, name: &str, count: u64) -> Result<(), String> {
        let letters = name.chars().filter(char::is_ascii_alphanumeric).take(MAX_NAME_CHARS);
        let name = letters.collect::<String>().to_ascii_lowercase();
        let earlier = self.0.insert(name.clone(), count);
        earlier.map_or(Ok(()), |_| Err(format!("{name} is counted twice")))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// The sum of these counts.
    pub fn of(&self, names: &[&str]) -> u64 {
        names.iter().filter_map(|name| self.0.get(*name)).fold(0, |sum, n| sum.saturating_add(*n))
    }

    /// Whether it counts the operations inside COMPOUNDs, and not COMPOUNDs by their purpose.
    pub fn counts_operations(&self) -> bool {
        ["compound", "putfh", "getfh"].iter().any(|name| self.has(name))
    }

    /// All calls, whether or not a mix can have them.
    pub fn calls(&self) -> u64 {
        match self.counts_operations() {
            true if self.has("compound") => self.of(&["null", "compound"]),
            true => self.of(&["sequence"]).max(self.of(&["putfh"])),
            false => self.0.values().fold(0, |sum, n| sum.saturating_add(*n)),
        }
    }

    /// A server's table of its two procedures comes before that of the operations.
    pub fn awaits_operations(&self) -> bool {
        !self.0.is_empty() && self.0.keys().all(|name| name == "null" || name == "compound")
    }
}

/// For a mount's counters that were pasted without the lines that name the version.
pub fn version_of_excerpt(text: &str) -> u8 {
    let telling = ["open", "open_noattr", "close", "statfs", "server_caps", "sequence"];
    let mut names = text.lines().filter_map(|line| Some(line.split_once(':')?.0.trim()));
    if names.any(|name| telling.iter().any(|it| it.eq_ignore_ascii_case(name))) { 4 } else { 3 }
}
