//! How a file set's data gets to the server, and what a build that ends early leaves.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use wbgen::data::{Op, Setup, Target};
use wbgen::proto::nfs3::{Call, Stability, Status};

use crate::support::*;

const MIB: u64 = 1 << 20;

fn client_of(setup: &Setup, files: u64, size: &str) -> Client {
    let mut workload = workload("getattr:1");
    workload.set("file.size", size).unwrap();
    Client::open(&Setup { files: Some(files), ..setup.clone() }, &workload).unwrap()
}

/// Passes connections to `host` on to the filer, and notes the ports that they come from there.
fn relay(
    host: &'static str,
    filer: &Filer,
    hosts_by_port: Arc<Mutex<BTreeMap<u16, &'static str>>>,
) {
    let server = filer.0.address();
    let listener = TcpListener::bind((host, server.port())).unwrap();
    std::thread::spawn(move || {
        for near in listener.incoming().map(Result::unwrap) {
            let far = TcpStream::connect(server).unwrap();
            hosts_by_port.lock().unwrap().insert(far.local_addr().unwrap().port(), host);
            let back = (far.try_clone().unwrap(), near.try_clone().unwrap());
            for (mut from, mut to) in [(near, far), back] {
                std::thread::spawn(move || {
                    _ = to.set_nodelay(true).and_then(|()| std::io::copy(&mut from, &mut to));
                    to.shutdown(Shutdown::Both)
                });
            }
        }
    });
}

#[test]
fn every_address_builds_and_each_file_is_written_and_committed_on_one() {
    let (filer, hosts) = (Filer::sound(), ["127.0.0.2", "127.0.0.3", "127.0.0.4"]);
    let hosts_by_port = Arc::default();
    hosts.iter().for_each(|host| relay(host, &filer, Arc::clone(&hosts_by_port)));
    let hosts_by_file = Arc::new(Mutex::new(BTreeMap::<_, BTreeSet<_>>::new()));
    let seen = hosts_by_file.clone();
    filer.0.core().watch(move |peer, call| {
        if let Call::Write { file, .. } | Call::Commit { file, .. } = call {
            let host = hosts_by_port.lock().unwrap()[&peer.address.port()];
            seen.lock().unwrap().entry(file.to_vec()).or_default().insert(host);
        }
    });
    let target = Some(Target { hosts: hosts.map(Into::into).into(), export: "/export".into() });
    client_of(&Setup { target, ..filer.setup() }, 6, "4MiB").flawless_trial();

    let mut used: Vec<_> = hosts_by_file.lock().unwrap().values().cloned().collect();
    used.sort();
    assert_eq!(used, [0, 0, 1, 1, 2, 2].map(|at| BTreeSet::from([hosts[at]])));
    assert_eq!([Op::Write, Op::Commit].map(|op| filer.calls_seen(op)), [6 * 4, 6]);
}

#[test]
fn a_build_that_ends_before_its_commit_leaves_a_short_file_and_the_next_writes_that_part_again() {
    let filer = Filer::sound();
    let writes = Arc::new(Mutex::new(Vec::new()));
    let seen = writes.clone();
    filer.0.core().watch(move |_, call| {
        if let Call::Write { offset, stability, .. } = *call {
            seen.lock().unwrap().push((offset / MIB, stability));
        }
    });
    let build = || client_of(&filer.setup(), 1, "70MiB").trial();
    let file = || filer.listing().into_iter().find(|line| line.contains("/f00000000")).unwrap();
    filer.set(failing(Op::Commit, Status::IO));
    assert_refused(build(), "COMMIT of wbgen/set-", "log");
    assert!(file().ends_with(&format!(" f {}", 64 * MIB)), "{}", file());

    // Below its size the file may have holes, back to where the last COMMIT ended.
    filer.heal();
    let path = file().split(' ').next().unwrap().to_owned();
    for (size_mib, first_mib) in [(64, 0), (68, 64)] {
        filer.resize(&path, size_mib * MIB);
        writes.lock().unwrap().clear();
        build().unwrap();
        let mut writes = writes.lock().unwrap().clone();
        assert_eq!(writes.pop(), Some((69, Stability::FileSync)));
        writes.sort_by_key(|&(mib, _)| mib);
        assert_eq!(writes, Vec::from_iter((first_mib..69).map(|mib| (mib, Stability::Unstable))));
    }
}

#[test]
fn a_server_without_commit_gets_stable_writes() {
    let filer = Filer::with(failing(Op::Commit, Status::NOTSUPP));
    client_of(&filer.setup(), 1, "4MiB").flawless_trial();
    assert_eq!([Op::Write, Op::Commit].map(|op| filer.calls_seen(op)), [3 + 4, 1]);
}
