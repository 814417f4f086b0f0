//! Whether this client can speak RDMA: its libraries, its devices, and the memory that it may lock.

use crate::data::units::bytes_text;
use crate::data::{CheckItem, Failure, Topic};
use crate::net::rdma;
use crate::rig::placement::Placement;

const LOCK_REMEDY: &str = "Raise `ulimit -l`: set memlock to unlimited in /etc/security/limits.conf, \
                           or give Docker --ulimit memlock=-1.";

/// `is_planned`: the user has named the load, so `placement` is not the most that might be tried.
pub fn readiness(placement: &Placement, is_planned: bool) -> Result<CheckItem, Failure> {
    let needed_bytes = rdma::locked_bytes(placement.cpus.len(), placement.connections);
    let least_bytes = if is_planned { needed_bytes } else { rdma::locked_bytes(1, 1) };
    judge(&rdma::devices()?, least_bytes, needed_bytes, rdma::lockable_bytes())
}

fn judge(
    devices: &[String],
    least_bytes: u64,
    needed_bytes: u64,
    limit_bytes: Option<u64>,
) -> Result<CheckItem, Failure> {
    let limit = limit_bytes.map_or("unlimited".into(), bytes_text);
    if limit_bytes.is_some_and(|bytes| bytes < least_bytes) {
        let cause =
            format!("RDMA locks {} of memory, and `ulimit -l` is {limit}", bytes_text(least_bytes));
        return Err(Failure::new(cause, LOCK_REMEDY));
    }
    let (devices, needed) = (devices.join(", "), bytes_text(needed_bytes));
    let text = format!("devices: {devices}; a load locks up to {needed}, and the limit is {limit}");
    Ok(CheckItem::new(Topic::Rdma, text)
        .with("locked_bytes", needed_bytes as f64)
        .warn_if(limit_bytes.is_some_and(|bytes| bytes < needed_bytes), LOCK_REMEDY))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Grade;

    #[test]
    fn a_limit_warns_below_the_heaviest_load_and_fails_below_the_lightest() {
        let grade = |limit| judge(&[], 80, 200, limit).ok().map(|item| item.grade);
        let expected = [Some(Grade::Ok), Some(Grade::Ok), Some(Grade::Warning), None];
        assert_eq!([None, Some(200), Some(80), Some(79)].map(grade), expected);
    }
}
