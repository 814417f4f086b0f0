//! The program itself, with `--io xdp`, against Ganesha and against `wbgen serve`.

use std::net::{TcpStream, UdpSocket};
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::disturbances::{Disturbance, every_call_succeeded, repeat_if_disturbed};
use crate::hosts::{CLIENT, Host, Hosts, SERVER, VETH};
use crate::waiting::wait_until;

const XDP: &str = "--io xdp --interface wb0";
/// Light enough for a slow server on a busy machine.
const SPEC97: &str = "--mix spec97 --rate 500 --duration 2s --warmup 0 --files 200 --timeout 30s";
const SERVED: &str = "nfs://192.0.2.2:2049/export?mountport=2049";

/// A process that ends with this value, by SIGKILL.
struct Background(Child);

impl Background {
    fn start(host: &Host, mut command: Command) -> Background {
        Background(host.inside(|| command.stderr(Stdio::null()).spawn().unwrap()))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn wbgen(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wbgen"));
    command.args(words.split_whitespace()).env_remove("WBGEN_TARGET").stdout(Stdio::piped());
    command
}

fn serve(hosts: &Hosts, flags: &str) -> Background {
    let command = wbgen(&format!("serve --listen {SERVER}:2049 {flags}"));
    let server = Background::start(&hosts.server, command);
    wait_until("the server listens", || TcpStream::connect((SERVER, 2049)).is_ok());
    server
}

/// Returns how many NFS calls were made in all. On a busy machine any verdict may come.
fn attempt(words: &str) -> Result<u64, Disturbance> {
    let end = wbgen(&format!("{words} --json -")).output().unwrap();
    assert!(matches!(end.status.code(), Some(0 | 3)), "{}", String::from_utf8_lossy(&end.stderr));
    let result: Value = serde_json::from_slice(&end.stdout).unwrap();
    every_call_succeeded(&result["trials"][0])?;
    assert_eq!(result["trials"][0]["counts"]["ok"], 1000);
    Ok(result["calls"].as_object().unwrap().values().filter_map(Value::as_u64).sum())
}

fn run_without_a_failed_call(words: &str) -> u64 {
    repeat_if_disturbed(|| attempt(words))
}

/// The datagrams that the host's kernel has delivered to sockets.
fn kernel_datagrams(host: &Host) -> u64 {
    host.sh("awk '/^Udp: [0-9]/ { printf $2 }' /proc/net/snmp").parse().unwrap()
}

/// Records the server's end of the link while `work` runs.
fn capture<T>(hosts: &Hosts, work: impl FnOnce() -> T) -> (NamedTempFile, T) {
    let (file, mut dumpcap) = (NamedTempFile::new().unwrap(), Command::new("dumpcap"));
    dumpcap.args(["-q", "-B", "128", "-f", "udp", "-i", VETH, "-w", "-"]);
    dumpcap.stdout(file.reopen().unwrap());
    let _dumpcap = Background::start(&hosts.server, dumpcap);
    let catch_up = |text: &str| {
        wait_until(text, || {
            UdpSocket::bind((CLIENT, 0)).unwrap().send_to(text.as_bytes(), (SERVER, 9)).unwrap();
            let bytes = std::fs::read(file.path()).unwrap();
            bytes.windows(text.len()).rev().take(100_000).any(|window| window == text.as_bytes())
        });
    };
    catch_up("the capture has begun");
    let outcome = work();
    catch_up("the capture is complete");
    (file, outcome)
}

#[test]
#[ignore = "needs root"]
fn spec97_against_ganesha_has_no_failed_call_and_tshark_finds_no_fault() {
    let hosts = Hosts::with_server(Host::with_ganesha(), 1, 1500);
    // So that the kernel's own frames, and the replies, have whole checksums too.
    for host in [&hosts.client, &hosts.server] {
        host.sh(&format!("ethtool -K {VETH} tx off"));
    }
    let words = format!("{SERVER}:{} {XDP} {SPEC97} --cleanup", hosts.server.export);
    let (file, calls) = repeat_if_disturbed(|| {
        let (file, calls) = capture(&hosts, || attempt(&words));
        Ok((file, calls?))
    });
    let frames = |filter: &str| {
        let listing = hosts.client.sh(&format!(
            "tshark -n -r {} -o udp.try_heuristic_first:TRUE -o udp.check_checksum:TRUE \
             -o ip.check_checksum:TRUE -T fields -e frame.number -Y '{filter}'",
            file.path().display()
        ));
        listing.lines().count() as u64
    };
    let good = "ip.checksum.status == 1 && udp.checksum.status == 1";
    assert_eq!(frames(&format!("nfs && rpc.msgtyp == 0 && {good}")), calls);
    assert!(frames(&format!("ip.src == {CLIENT} && ip.fragment.count >= 6 && {good}")) > 100);
    let faults = "ip.checksum.status == 0 || udp.checksum.status == 0 || ip.fragment.error \
                  || ip.fragment.overlap || ip.len > 1500 || (nfs && _ws.malformed)";
    assert_eq!(frames(faults), 0);
    assert!(kernel_datagrams(&hosts.client) < calls / 10);
    assert!(!hosts.client.has_xdp_program());
}

#[test]
#[ignore = "needs root"]
fn spec97_against_ganesha_on_several_queues_and_threads() {
    let hosts = Hosts::with_server(Host::with_ganesha(), 4, 1500);
    let target = format!("{SERVER}:{}", hosts.server.export);
    let calls =
        run_without_a_failed_call(&format!("{target} {XDP} {SPEC97} --threads 3 --connections 12"));
    assert!(kernel_datagrams(&hosts.client) < calls / 10);
}

#[test]
#[ignore = "needs root"]
fn check_advises_against_a_driver_that_copies() {
    let hosts = Hosts::new(1, 1500);
    let _server = serve(&hosts, "");
    let end = wbgen(&format!("check {SERVED} {XDP} --files 10")).output().unwrap();
    assert!(String::from_utf8_lossy(&end.stdout).contains("AF_XDP pays only"));
}

#[test]
#[ignore = "needs root"]
fn the_server_bypasses_its_kernel_for_either_kind_of_client() {
    let hosts = Hosts::new(2, 1500);
    let _server = serve(&hosts, XDP);
    wait_until("the server has attached", || hosts.server.has_xdp_program());
    for client in [XDP, "--transport udp", "--transport tcp"] {
        run_without_a_failed_call(&format!("{SERVED} {SPEC97} {client}"));
    }
    assert!(kernel_datagrams(&hosts.server) < 100);
}

#[test]
#[ignore = "needs root"]
fn another_run_is_unharmed_and_sigkill_leaves_nothing_attached() {
    let hosts = Hosts::new(1, 1500);
    let _server = serve(&hosts, "");
    let long = format!("{SERVED} {XDP} --rate 500 --files 200 --duration 100s --dir long");
    let mut run = Background::start(&hosts.client, wbgen(&long));
    wait_until("the load is on", || kernel_datagrams(&hosts.server) > 1000);
    run_without_a_failed_call(&format!("{SERVED} {SPEC97} --transport udp --retries 0"));
    assert!(hosts.client.has_xdp_program() && run.0.try_wait().unwrap().is_none());
    drop(run);
    assert!(!hosts.client.has_xdp_program());
    run_without_a_failed_call(&format!("{SERVED} {SPEC97} {XDP}"));
}

#[test]
#[ignore = "needs root"]
fn the_server_names_what_is_wrong_with_its_flags() {
    let _hosts = Hosts::new(1, 1500);
    for (flags, code, words) in [
        ("--io xdp", 2, "--interface"),
        ("--interface wb0", 2, "--io xdp only"),
        ("--io xdp --interface wb0 --service-time 1ms", 2, "--service-time"),
        ("--io xdp --interface wb0", 1, "cannot serve 127.0.0.1:2049 on wb0"),
        ("--io xdp --interface nope", 1, "no network interface"),
    ] {
        let end = wbgen(&format!("serve {flags}")).output().unwrap();
        let message = String::from_utf8_lossy(&end.stderr);
        assert!(end.status.code() == Some(code) && message.contains(words), "{flags}: {message}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_client_without_an_interface_is_told_to_name_one() {
    let hosts = Hosts::new(1, 1500);
    let _server = serve(&hosts, "");
    let end = wbgen(&format!("{SERVED} --rate 100 --io xdp")).output().unwrap();
    let message = String::from_utf8_lossy(&end.stderr);
    assert!(end.status.code() == Some(1) && message.contains("none was named"), "{message}");
}

#[test]
#[ignore = "scripts/test runs it"]
fn what_the_clients_queueing_discipline_drops_is_not_the_servers_fault() {
    let hosts = Hosts::new(1, 1500);
    let _server = serve(&hosts, "--io epoll");
    // Only what comes from the second address leaves through the narrow interface.
    hosts.client.sh(&format!(
        "ip link add narrow link {VETH} type macvlan; ip link set narrow up
         ip address add 192.0.2.7/32 dev narrow
         ip route add default dev narrow table 7; ip rule add from 192.0.2.7 table 7
         tc qdisc add dev narrow root tbf rate 500kbit burst 4k limit 4k"
    ));
    let load = "--mix null --rate 2000 --warmup 0 --duration 1s --timeout 500ms --transport udp \
                --source 192.0.2.7";
    let end = wbgen(&format!("{SERVED} {load} --json -")).output().unwrap();
    let trial = &serde_json::from_slice::<Value>(&end.stdout).unwrap()["trials"][0];
    assert_eq!(trial["verdict"], "generator-limited", "{}", trial["reasons"]);
    assert!(trial["reasons"].to_string().contains("tc -s qdisc"), "{}", trial["reasons"]);
}
