//! A client machine that forbids io_uring.

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::support::*;

/// Runs wbgen under a filter like Docker's default one, which answers `errno` for io_uring.
fn without_io_uring(errno: i32, flags: &str) -> (Option<i32>, String, String) {
    let filer = Filer::sound();
    let rules = [(libc::SYS_io_uring_setup, Vec::new())].into();
    let (blocked, arch) = (SeccompAction::Errno(errno as u32), std::env::consts::ARCH);
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, blocked, arch.try_into().unwrap());
    let program = BpfProgram::try_from(filter.unwrap()).unwrap();
    // The filter binds only this thread and its children.
    let run = || {
        seccompiler::apply_filter(&program).unwrap();
        let load = "--rate 100 --duration 300ms --warmup 0 --files 20 --mix getattr:1 --json -";
        filer.spawn(&format!("{load} {flags}")).end()
    };
    std::thread::scope(|scope| scope.spawn(run).join().unwrap())
}

#[test]
fn epoll_takes_over_with_a_notice() {
    for (errno, flags) in [(libc::EPERM, "--transport tcp"), (libc::ENOSYS, "--transport udp")] {
        let (_, json, message) = without_io_uring(errno, flags);
        assert!(message.contains("seccomp") && message.contains("using epoll"), "{message}");
        let saved: serde_json::Value = serde_json::from_str(&json).unwrap();
        assert_eq!(saved["facts"]["io"], "epoll");
        assert_eq!(saved["trials"][0]["counts"]["ok"], 30);
    }
}

#[test]
fn asking_for_io_uring_is_refused_with_the_cause() {
    let (code, _, message) = without_io_uring(libc::EPERM, "--io uring");
    assert_eq!(code, Some(1));
    for hint in ["seccomp", "kernel.io_uring_disabled", "--io epoll"] {
        assert!(message.contains(hint), "{message}");
    }
}
