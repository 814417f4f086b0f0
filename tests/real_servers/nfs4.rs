//! Versions 4.1 and 4.2 on real servers. Each module runs with its suite.

use std::collections::BTreeMap;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use wbgen::data::{Op, Opcode};
use wbgen::workload::Workload;

use crate::capture::Capture;
use crate::support::*;

const BRIEF: &str = "--duration 400ms --warmup 0 --timeout 60s --cleanup";

/// Weights that use every operation of a mix alike.
pub fn every_operation() -> String {
    Op::MIXABLE.iter().map(|op| format!("{op}:1")).collect::<Vec<_>>().join(",")
}

/// The operations that the server ran, by number. Those never run are absent.
fn operations(ran: &Ran) -> BTreeMap<u32, u64> {
    let named: Option<BTreeMap<Opcode, u64>> =
        serde_json::from_value(ran.0["operations"].clone()).unwrap();
    named
        .into_iter()
        .flatten()
        .map(|(opcode, count)| (opcode as u32, count))
        .filter(|it| it.1 > 0)
        .collect()
}

struct Server {
    interface: &'static str,
    host: &'static str,
    /// How many clients of version 4 it knows.
    clients: fn() -> usize,
    /// Its own count of each operation, if it keeps one.
    counters: fn() -> Option<Vec<u64>>,
}

impl Server {
    /// A run in which no call fails, that the server counts alike, and that leaves no client.
    #[track_caller]
    fn attempt(&self, flags: &str) -> Result<Ran, Disturbance> {
        let (clients, before) = ((self.clients)(), (self.counters)());
        let ran = wbgen(&format!("{} --dir four {flags}", from_script("WBGEN_TARGET")));
        if let Some((before, now)) = before.zip((self.counters)()) {
            let since = (0..).zip(now.iter().zip(before).map(|(now, before)| now - before));
            let theirs: BTreeMap<u32, u64> = since.filter(|it| it.1 > 0).collect();
            assert_eq!(theirs, operations(&ran), "{flags}");
        }
        assert_eq!((self.clients)(), clients, "{flags}");
        ran.if_flawless()
    }

    #[track_caller]
    fn run(&self, flags: &str) -> Ran {
        repeat_if_disturbed(|| self.attempt(flags))
    }

    fn every_preset_has_no_failed_call(&self) {
        for Workload { name, .. } in Workload::presets() {
            let set = if name == "null" { "" } else { "--files 60 --file-size 64KiB" };
            self.run(&format!(
                "--nfs-version 4.1 --mix {name} {set} --rate 600 --arrival uniform {BRIEF}"
            ));
        }
    }

    fn every_operation_succeeds_and_no_frame_is_malformed(&self) {
        let load = format!("--mix {} --files 100 --open-files 4 --rate 1200", every_operation());
        for version in ["4.1", "4.2"] {
            repeat_if_disturbed(|| {
                let capture = Capture::start(self.interface, self.host);
                let ran = self.attempt(&format!("--nfs-version {version} {load} {BRIEF}"))?;
                Op::MIXABLE.iter().for_each(|op| assert!(ran.ok(op.name()) > 10, "{op}"));
                let decoded = capture.finish();
                assert_eq!(decoded.malformed, [""; 0], "malformed frames");
                assert_eq!(decoded.operations, operations(&ran), "tshark's count, and wbgen's");
                Ok(())
            });
        }
    }

    fn a_closed_loop_keeps_1024_calls_in_flight(&self) {
        let load = "--mix getattr:1 --files 50 --fill sparse --rate max --depth 1024 --threads 1";
        let time = "--duration 1s --warmup 300ms --timeout 60s --cleanup";
        repeat_if_the_host_paused(|| {
            let ran = self.run(&format!("--nfs-version 4.1 {load} {time}"));
            let trial = ran.trial();
            assert!(
                trial["sessions"]["slots_in_use"].as_u64() >= Some(1024),
                "{}",
                trial["sessions"]
            );
            // Little's law, by the time on the wire. A busy machine leaves gaps between the calls.
            let on_wire_s = trial["service_us"]["mean"].as_f64().unwrap() / 1e6;
            let in_flight =
                ran.count("ok") as f64 / trial["duration_s"].as_f64().unwrap() * on_wire_s;
            println!("{in_flight:.0} in flight: {}", trial["sessions"]);
            assert!((512.0..2048.0).contains(&in_flight));
        });
    }

    fn a_farm_has_a_name_for_each_client_and_leaves_none(&self) {
        let load = "--clients 50 --mix spec97 --files 100 --rate 600";
        for version in ["3", "4.1"] {
            let capture = Capture::start(self.interface, self.host);
            let ran = self.run(&format!("--nfs-version {version} {load} {BRIEF}"));
            assert_eq!(ran.trial()["clients"]["count"], 50);
            let host = sh("uname -n").trim().to_owned();
            let numbered = (0..50).map(|number| format!("{host}-{number:06}"));
            assert_eq!(capture.machine_names(), numbered.chain([host.clone()]).collect());
        }
    }

    /// It also shows that the count of clients sees those that are there.
    fn an_interrupt_leaves_no_client(&self) {
        let before = (self.clients)();
        let load = "--nfs-version 4.1 --dir four --files 20 --rate 100 --duration 60s --cleanup";
        let mut command = Command::new(env!("CARGO_BIN_EXE_wbgen"));
        command.args(load.split(' ')).arg(from_script("WBGEN_TARGET"));
        let mut run = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        wait_until("a worker has a client id", || (self.clients)() >= before + 2);
        kill_process(Pid::from_child(&run), Signal::INT).unwrap();
        assert_eq!((run.wait().unwrap().code(), (self.clients)()), (Some(130), before));
    }
}

mod ganesha {
    use super::*;
    use crate::export::cases_for_any_server;

    /// It keeps a record of each client, for its next start.
    fn clients() -> usize {
        // `find` would fail on a record that goes while it looks.
        sh("ls \"$SCRATCH_DIR\"/recovery/v4recov/*/").matches('(').count()
    }

    fn server() -> Server {
        Server { interface: "lo", host: "127.0.0.1", clients, counters: || None }
    }

    cases_for_any_server!(
        server: every_preset_has_no_failed_call,
        every_operation_succeeds_and_no_frame_is_malformed,
        a_closed_loop_keeps_1024_calls_in_flight,
        a_farm_has_a_name_for_each_client_and_leaves_none,
        an_interrupt_leaves_no_client
    );
}

mod knfsd {
    use super::*;
    use crate::export::cases_for_any_server;
    use crate::scripts::guest;

    fn counters() -> Option<Vec<u64>> {
        let line = guest("grep ^proc4ops /proc/net/rpc/nfsd");
        Some(line.split_whitespace().skip(2).map(|count| count.parse().unwrap()).collect())
    }

    fn server() -> Server {
        let clients = || guest("ls /proc/fs/nfsd/clients").lines().count();
        Server { interface: "tap0", host: "192.0.2.2", clients, counters }
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn it_lists_a_thousand_clients_during_a_run_and_none_after_it() {
        let load = "192.0.2.2:/srv --dir farm --nfs-version 4.1 --clients 1000";
        assert_refused("", load, &["need 3 source addresses", "`insecure`"]);
        sh("ip addr add 192.0.2.11/24 dev tap0; ip addr add 192.0.2.12/24 dev tap0");
        guest("echo 2000 >/proc/fs/nfsd/max_connections");
        let load =
            format!("{load} --source 192.0.2.1,192.0.2.11,192.0.2.12 --duration 4s --warmup 0");
        let clients = server().clients;
        let (before, mut most) = (clients(), 0);
        let ran = std::thread::scope(|scope| {
            let run = scope.spawn(|| {
                wbgen(&format!("{load} --files 100 --rate 1000 --timeout 60s --cleanup"))
            });
            while !run.is_finished() {
                most = most.max(clients());
                std::thread::sleep(std::time::Duration::from_millis(500));
            }
            run.join().unwrap()
        });
        sh("ip addr del 192.0.2.11/24 dev tap0; ip addr del 192.0.2.12/24 dev tap0");
        guest("echo 0 >/proc/fs/nfsd/max_connections");
        // Set-up has a client or two of its own.
        assert!((1000..1005).contains(&(most - before)), "{most}");
        assert_eq!(clients(), before);
        assert_eq!((ran.count("failed"), &ran.trial()["clients"]["dropped"]), (0, &0.into()));
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_wrong_path_or_port_is_named() {
        let unprivileged = "setpriv --bounding-set=-net_bind_service --inh-caps=-net_bind_service";
        assert_refused(
            unprivileged,
            "192.0.2.2:/srv --nfs-version 4.1",
            &["\nwbgen could not bind"],
        );
        assert_refused("", "192.0.2.2:/nowhere --nfs-version 4.1", &["pseudo path", "srv"]);
    }

    cases_for_any_server!(
        server: every_preset_has_no_failed_call,
        every_operation_succeeds_and_no_frame_is_malformed,
        a_closed_loop_keeps_1024_calls_in_flight,
        a_farm_has_a_name_for_each_client_and_leaves_none,
        an_interrupt_leaves_no_client
    );
}
