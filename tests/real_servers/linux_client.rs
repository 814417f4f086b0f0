//! The Linux kernel's client, in the guest of `scripts/with-knfsd`, mounts the built-in server.

use wbgen::data::{Op, Opcode};
use wbgen::server::{self, Held, Options};

use crate::scripts::guest;
use crate::support::wait_until;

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
