//! Against the servers of the crates `nfsserve`, `nfs3_server` and `embednfs`, which lack some
//! procedures.

use std::net::TcpStream;
use std::process::{Child, Command};

use crate::support::*;

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Also returns its target.
fn start(name: &str, port: u16) -> (Server, String) {
    from_script("SCRATCH_DIR");
    let address = format!("127.0.0.1:{port}");
    let mut command = Command::new(from_script("OTHER_SERVERS"));
    let server = Server(command.args([name, &address]).spawn().unwrap());
    wait_until("it listens", || TcpStream::connect(&address).is_ok());
    (server, format!("nfs://{address}/"))
}

fn takes_a_run_after_the_advice_of_check(name: &str, port: u16, for_spec97: &str) {
    let (mut server, target) = start(name, port);
    assert_eq!(check_then_run(&format!("{target} --mix getattr:1")), "");
    assert_eq!(check_then_run(&format!("{target} --mix spec97")), for_spec97);
    assert!(
        check_then_run(&format!("{target} --mix {}", every_procedure())).contains("ops.link=0")
    );

    // More than one page of a listing holds, and large files.
    let load = "--mix getattr:1 --rate 100 --duration 100ms --warmup 0 --set tree.depth=1";
    for set in ["--files 5000 --file-size 0", "--files 2 --file-size 4MiB"] {
        flawless(&format!("{target} {load} {set}"));
        assert_eq!(wbgen(&format!("{target} {load} {set}")).calls()["create"], 1, "only the lock");
    }
    let cleaned = output("", &format!("clean {target}"));
    assert!(String::from_utf8_lossy(&cleaned.stdout).contains("5,002 files"), "{cleaned:?}");
    assert!(server.0.try_wait().unwrap().is_none(), "it has crashed");
}

#[test]
#[ignore = "scripts/test runs it"]
fn nfsserve() {
    takes_a_run_after_the_advice_of_check("nfsserve", 7001, "--set ops.commit=0");
}

#[test]
#[ignore = "scripts/test runs it"]
fn nfs3_server() {
    takes_a_run_after_the_advice_of_check("nfs3_server", 7002, "--set ops.readlink=0");
}

#[test]
#[ignore = "scripts/test runs it"]
fn embednfs() {
    let (mut server, target) = start("embednfs", 7003);
    let load = format!("{target} --nfs-version 4.1");
    for flags in ["--mix spec97", "--mix spec97 --verify", "--mix open:1,read:2,close:1 --users 3"]
    {
        assert_eq!(check_then_run(&format!("{load} {flags}")), "");
    }
    let ran = flawless(&format!("{load} {LIGHT_LOAD} --mix read:1 --open-files 0 --connections 4"));
    assert_eq!(ran.trial()["sessions"]["clients_left_behind"], 0);
    assert!(output("", &format!("clean {load}")).status.success());
    assert!(server.0.try_wait().unwrap().is_none(), "it has crashed");
}
