//! The Linux kernel's client, in the guest of `scripts/with-knfsd`: it mounts the built-in server,
//! and shows what wbgen's COMPOUNDs must look like.

use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};

use socket2::{Domain, Socket, Type};
use wbgen::data::{Op, Opcode};
use wbgen::server::{self, Held, Options};

use crate::capture::Capture;
use crate::nfs4::every_operation;
use crate::scripts::guest;
use crate::support::{from_script, repeat_if_disturbed, wait_until, wbgen};

/// Each with what it must print. They run in the mounted directory.
const STEPS: &[(&str, &str)] = &[
    ("mkdir d && dd if=/dev/zero of=d/f bs=1M count=3 2>/dev/null && echo x >>d/f", ""),
    ("ln d/f d/g && ln -s f d/s && mv d/g h && mkfifo p && chown 5:6 h && chmod 640 h", ""),
    (
        "set -C; echo x >e && touch -d @1000000000 e; (echo x >e) 2>/dev/null || echo exists",
        "exists\n",
    ),
    ("mkdir many && for n in $(seq 500); do : >many/$n; done", ""),
    // From here on the answers come from the server, not from the client's caches.
    ("sync && echo 3 >/proc/sys/vm/drop_caches", ""),
    (
        "stat -c '%s %h %u:%g %a' h && stat -c %Y e && readlink d/s",
        "3145730 2 5:6 640\n1000000000\nf\n",
    ),
    ("cat d/s | wc -c && ls many | wc -l && ls | xargs", "3145730\n500\nd e h many p\n"),
    (": >h && stat -c %s d/f && stat -f -c %l .", "0\n255\n"),
    ("ls missing 2>/dev/null || rmdir d 2>/dev/null || echo refused", "refused\n"),
    ("rm -r d e h many p && ls", ""),
];

#[test]
#[ignore = "scripts/test runs it"]
fn it_works_with_files_and_leaves_no_client() {
    for version in ["4.1", "4.2"] {
        let listen = "192.0.2.1:0".parse().unwrap();
        let server = server::spawn(Options { listen, ..Options::default() }).unwrap();
        let options = format!("vers={version},port={},soft,timeo=100", server.address().port());
        let mount = format!("mkdir -p /run/m && mount -t nfs -o {options} 192.0.2.1:/ /run/m");
        assert_eq!(guest(&mount), "");
        assert!(guest("grep /run/m /proc/mounts").contains(&format!("vers={version}")));
        for (script, printed) in STEPS {
            assert_eq!(guest(&format!("cd /run/m || exit; {script}")), *printed, "{script}");
        }
        assert_eq!(guest("umount /run/m"), "");

        let core = server.core();
        wait_until("the client has gone", || core.census().now == Held::default());
        let (census, calls) = (core.census(), core.calls());
        assert_eq!((census.most.clients, census.bad_stateids), (1, Default::default()));
        assert_eq!((census.operations[Opcode::DestroyClientid], core.walk()), (1, vec![]));
        for op in [Op::Create, Op::Write, Op::Read, Op::Close, Op::Rename, Op::Link, Op::Readlink] {
            assert!(calls[op] > 0, "{op}");
        }
    }
}

/// The guest's calls to its own server would never leave it, so this carries them out and back.
fn relay_to_guest() {
    let listener = TcpListener::bind("192.0.2.1:2049").unwrap();
    std::thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let far = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
            let address = |host, port| SocketAddr::from(([192, 0, 2, host], port)).into();
            (600..1024).find(|&port| far.bind(&address(1, port)).is_ok()).unwrap();
            far.connect(&address(2, 2049)).unwrap();
            let far = TcpStream::from(far);
            let copies = (far.try_clone().unwrap(), near.try_clone().unwrap());
            for (mut from, mut to) in [(near, far), copies] {
                std::thread::spawn(move || {
                    _ = std::io::copy(&mut from, &mut to);
                    _ = to.shutdown(Shutdown::Write);
                });
            }
        }
    });
}

/// Has Linux make a call of every kind that a mix can name.
const EVERY_KIND: &str = "mkdir d && echo x >d/f && : >>d/new && ln d/f d/g && ln -s f d/s && \
    mkfifo d/p && mv d/g d/h && chmod 664 d/f && sync && echo 3 >/proc/sys/vm/drop_caches && \
    /usr/bin/test -r d/f && cat d/s >/dev/null && cat d/f >/dev/null && ls d >/dev/null && \
    dd if=/dev/zero of=d/f bs=1M count=1 conv=notrunc,fsync 2>/dev/null && \
    stat -f . >/dev/null && rm -r d";

#[test]
#[ignore = "scripts/test runs it"]
fn wbgens_compounds_have_the_shapes_of_its_own() {
    relay_to_guest();
    // With a delegation Linux would leave calls out.
    guest("echo 0 >/proc/sys/fs/leases-enable; mkdir -p /run/m");
    for version in ["4.1", "4.2"] {
        let capture = Capture::start("tap0", "192.0.2.2");
        for listing in ["rdirplus", "nordirplus"] {
            let mount = format!("mount -t nfs -o vers={version},{listing} 192.0.2.1:/srv /run/m");
            let script = format!("{mount} && cd /run/m && {EVERY_KIND}; cd /; umount /run/m");
            assert_eq!(guest(&script), "");
        }
        let theirs = capture.shapes();

        let (target, mix) = (from_script("WBGEN_TARGET"), every_operation());
        let load = "--rate 300 --duration 400ms --warmup 0 --timeout 30s --cleanup";
        let set = "--dir shapes --files 40 --file-size 1KiB";
        let ours = repeat_if_disturbed(|| {
            let capture = Capture::start("tap0", "192.0.2.2");
            wbgen(&format!("{target} --nfs-version {version} --mix {mix} {set} {load}"))
                .if_flawless()?;
            Ok(capture.shapes())
        });

        // Set-up finds the export in one call, and asks for its limits and attributes in another.
        let is_of_set_up =
            |it: &&String| it.contains("PUTROOTFH") || it.ends_with("c0000401 40000000");
        let unlike: Vec<_> = ours.difference(&theirs).filter(|it| !is_of_set_up(it)).collect();
        assert!(unlike.is_empty() && ours.len() >= 25, "{unlike:#?} of {ours:#?} in {theirs:#?}");
    }
    guest("echo 1 >/proc/sys/fs/leases-enable");
}
