//! Flags to a plan, printing, and exit codes.

pub mod workload_flags;

/// Runs the `wbgen` command with this process's arguments.
pub fn main() -> std::process::ExitCode {
    todo!()
}
