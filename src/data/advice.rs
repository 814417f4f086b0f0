//! What to do about calls that a server refuses, by procedure and status.

use super::Op;

pub const NO_MODES: &str = "a volume with NTFS-style rights takes no SETATTR of a mode; --set setattr.truncate=100% \
     sets only sizes";

pub const FAILED_OPENS: &str = "the server refuses OPENs, and may have a limit on open files; lower \
     --open-files, or give --stateid anonymous";

/// The flags that take these operations out of the mix.
pub fn flags_without(ops: &[Op]) -> String {
    let mut flags: Vec<_> = ops.iter().map(|op| format!("--set ops.{op}=0")).collect();
    // REMOVE would run out of the names that these make.
    if ops.iter().any(|op| matches!(op, Op::Link | Op::Symlink | Op::Mknod)) {
        flags.push("--balance".into());
    }
    flags.join(" ")
}

pub fn op_list(ops: &[Op]) -> String {
    ops.iter().map(|op| op.name().to_uppercase()).collect::<Vec<_>>().join(", ")
}

/// For a load whose calls fail, most of them with `status`. Of `ops`, most calls do.
pub fn for_failed_calls(ops: &[Op], status: &str) -> String {
    // The two versions have the same errors, nearly by the same names.
    let status = &*status.replace("NFS4ERR_ACCESS", "NFS3ERR_ACCES").replace("NFS4", "NFS3");
    let is_special = |op: &Op| matches!(op, Op::Link | Op::Symlink | Op::Mknod);
    let is_lacking = match status {
        "NFS3ERR_NOTSUPP" | "PROC_UNAVAIL" => !ops.is_empty(),
        "NFS3ERR_ACCES" | "NFS3ERR_PERM" => !ops.is_empty() && ops.iter().all(is_special),
        _ => false,
    };
    match status {
        "NFS3ERR_RESOURCE" => FAILED_OPENS,
        "NFS3ERR_NOSPC"
        | "NFS3ERR_DELAY"
        | "NFS3ERR_IO"
        | "NFS3ERR_INVAL"
        | "NFS3ERR_SERVERFAULT"
            if ops.contains(&Op::Open) =>
        {
            FAILED_OPENS
        }
        "NFS3ERR_ACCES" | "NFS3ERR_PERM" | "NFS3ERR_INVAL" | "NFS3ERR_NOTSUPP"
            if ops == [Op::Setattr] =>
        {
            NO_MODES
        }
        "NFS3ERR_NOTSUPP" if ops.contains(&Op::Open) && ops.len() > 1 => FAILED_OPENS,
        _ if is_lacking => {
            return format!("the server does not do {}; add {}", op_list(ops), flags_without(ops));
        }
        "NFS3ERR_ACCES" | "NFS3ERR_PERM" | "NFS3ERR_ROFS" => {
            "check the export's rights, and that --uid is the user who built the set; under \
             --existing, that all --users may read"
        }
        "NFS3ERR_NOSPC" | "NFS3ERR_DQUOT" => "free space or quota, or lower --files",
        "NFS3ERR_STALE" | "NFS3ERR_BADHANDLE" | "NFS3ERR_NOENT" => {
            "the export or wbgen's folder changed meanwhile; run again"
        }
        "NFS3ERR_BAD_COOKIE" => {
            "something else changes wbgen's directories, or the server restarted"
        }
        "NFS3ERR_BAD_STATEID" | "NFS3ERR_OPENMODE" => {
            "the server may take no READ or WRITE without an OPEN; leave out --stateid anonymous"
        }
        "NFS3ERR_BADSESSION" | "NFS3ERR_DEADSESSION" | "NFS3ERR_STALE_CLIENTID" => {
            "the server keeps forgetting wbgen's sessions; see that each address leads to one and \
             the same node"
        }
        "NFS3ERR_FHEXPIRED" => {
            "the server's file handles expire, and wbgen needs lasting ones; try --nfs-version 3"
        }
        "NFS3ERR_GRACE" => "the server has restarted; run again when its grace period is over",
        "NFS3ERR_MLINK" => "files have too many hard links; raise --files",
        "GARBAGE_ARGS" if ops.iter().all(|&op| op == Op::Write) => {
            "the server may take less than it advertises; try --io-size 8KiB"
        }
        _ => "`wbgen check` tries each procedure, and the server's log may tell more",
    }
    .into()
}
