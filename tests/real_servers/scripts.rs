//! What `scripts/test` gives the tests that it runs.

use std::process::Command;

pub fn from_script(name: &str) -> String {
    std::env::var(name)
        .unwrap_or_else(|_| panic!("{name} is not set: run this through scripts/test"))
}

/// Runs a shell command on the machine of the kernel's server, and returns what it prints.
pub fn guest(script: &str) -> String {
    let end = Command::new("guest").arg(script).output().unwrap();
    // Else a guest that is gone would pass every check for empty output.
    assert!(end.status.success(), "{script}: {}", String::from_utf8_lossy(&end.stderr));
    String::from_utf8_lossy(&end.stdout).into()
}

/// The kernel's server's own count of each procedure.
pub struct KernelCounts(Vec<u64>);

impl KernelCounts {
    pub fn read() -> KernelCounts {
        let line = guest("grep ^proc3 /proc/net/rpc/nfsd");
        KernelCounts(line.split_whitespace().skip(2).map(|count| count.parse().unwrap()).collect())
    }

    /// The calls that have come since this reading, by procedure number.
    pub fn calls_since(&self) -> Vec<u64> {
        KernelCounts::read().0.iter().zip(&self.0).map(|(now, before)| now - before).collect()
    }
}
