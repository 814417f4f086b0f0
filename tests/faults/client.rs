//! A client machine that forbids io_uring, or whose kernel is old.

use std::collections::BTreeMap;

use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

use crate::support::*;

type Ended = (Option<i32>, String, String);
/// System calls, each with the cases in which it is refused; none means always.
type Refused = BTreeMap<i64, Vec<SeccompRule>>;

const LOAD: &str = "--rate 100 --duration 300ms --warmup 0 --files 20 --json -";

/// Runs wbgen under filters, each of which answers its calls with an error.
fn under(filters: Vec<(Refused, i32)>, words: &str) -> Ended {
    let filer = Filer::sound();
    // A filter binds only this thread and its children.
    let run = || {
        for (rules, errno) in filters {
            let (blocked, arch) = (SeccompAction::Errno(errno as u32), std::env::consts::ARCH);
            let filter =
                SeccompFilter::new(rules, SeccompAction::Allow, blocked, arch.try_into().unwrap());
            seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
        }
        filer.spawn(words).end()
    };
    std::thread::scope(|scope| scope.spawn(run).join().unwrap())
}

/// As under Docker's default profile.
fn without_io_uring(errno: i32, flags: &str) -> Ended {
    let rules = [(libc::SYS_io_uring_setup, Vec::new())].into();
    under(vec![(rules, errno)], &format!("{LOAD} --mix getattr:1 {flags}"))
}

/// Linux 4.18 has no system call from number 424 on, which is the same on all architectures. The
/// options and the advice are all that wbgen can do without, so some of them are older.
fn on_an_old_kernel(words: &str) -> Ended {
    let is = |at, value: i32| {
        SeccompCondition::new(at, SeccompCmpArgLen::Dword, SeccompCmpOp::Eq, value as u64).unwrap()
    };
    let options = [
        (libc::SOL_SOCKET, libc::SO_COOKIE),
        (libc::SOL_SOCKET, libc::SO_MEMINFO),
        (libc::SOL_SOCKET, libc::SO_RCVLOWAT),
        (libc::SOL_TCP, libc::TCP_INFO),
        (libc::SOL_UDP, libc::UDP_SEGMENT),
        (libc::SOL_UDP, libc::UDP_GRO),
    ];
    let rules =
        options.map(|(level, name)| SeccompRule::new(vec![is(1, level), is(2, name)]).unwrap());
    let huge_pages = SeccompRule::new(vec![is(2, libc::MADV_HUGEPAGE)]).unwrap();
    let filters = vec![
        ((424..600).map(|number| (number, Vec::new())).collect(), libc::ENOSYS),
        (
            [libc::SYS_setsockopt, libc::SYS_getsockopt].map(|call| (call, rules.to_vec())).into(),
            libc::ENOPROTOOPT,
        ),
        ([(libc::SYS_madvise, vec![huge_pages])].into(), libc::EINVAL),
    ];
    under(filters, words)
}

#[test]
fn every_kind_of_load_runs_on_an_old_kernel() {
    for flags in [
        "--mix spec97",
        "--transport udp",
        "--nfs-version 4.1",
        "--mix read:1 --io-size 1MiB --file-size 2MiB",
    ] {
        let (_, json, message) = on_an_old_kernel(&format!("{LOAD} --timeout 30s {flags}"));
        let saved: serde_json::Value = serde_json::from_str(&json).expect(&message);
        assert_eq!(saved["trials"][0]["counts"]["ok"], 30, "{flags}: {message}");
        assert!(
            message.contains("the kernel lacks it") && message.contains("using epoll"),
            "{message}"
        );
    }
}

#[test]
fn a_check_and_a_hook_run_on_an_old_kernel() {
    let (code, report, message) = on_an_old_kernel("check --files 20 --mix getattr:1");
    assert!(code == Some(0) && report.contains("io_uring is not available"), "{report}{message}");
    let flags =
        "--factor x=1,2 --setup true --files 20 --mix getattr:1 --rate 100 --duration 200ms";
    let (code, _, message) =
        on_an_old_kernel(&format!("study surface {flags} --warmup 0 --budget 2s --json -"));
    assert!(matches!(code, Some(0 | 3)), "{message}");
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
