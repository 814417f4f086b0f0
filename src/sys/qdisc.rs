//! What an interface's queueing discipline has dropped. A sender is not told of these drops.

use super::netlink::Request;

/// The size of a `struct tcmsg`, and the places of its `tcm_ifindex` and `tcm_parent`.
const TCMSG_BYTES: usize = 20;
const TCM_IFINDEX: usize = 4;
const TCM_PARENT: usize = 12;
const TC_H_ROOT: u32 = u32::MAX;
/// A `struct tc_stats`: a 64-bit count of bytes, then packets, drops and five more words.
const TC_STATS_BYTES: usize = 36usize.next_multiple_of(align_of::<u64>());
const TC_STATS_DROPS: usize = 12;

/// Of the root discipline, which includes those below it. The count wraps.
pub fn drops(interface_index: u32) -> Option<u32> {
    let mut fixed = [0; TCMSG_BYTES];
    fixed[TCM_IFINDEX..][..4].copy_from_slice(&interface_index.to_ne_bytes());
    fixed[TCM_PARENT..][..4].copy_from_slice(&TC_H_ROOT.to_ne_bytes());
    // Without the echo the kernel tells only those who listen for changes.
    let flags = libc::NLM_F_ECHO;
    let answer =
        Request { kind: libc::RTM_GETQDISC, flags, fixed: &fixed, attributes: &[] }.ask().ok()?;
    let stats = answer.attribute::<TC_STATS_BYTES>(libc::TCA_STATS)?;
    Some(bytemuck::pod_read_unaligned(&stats[TC_STATS_DROPS..][..4]))
}
