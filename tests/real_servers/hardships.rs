//! Restarts, missing services and full disks on real servers. Each module runs with its suite.

#[path = "../faults/scripted.rs"]
#[allow(dead_code, reason = "it is shared with the tests on the misbehaving server")]
mod scripted;

use wbgen::data::{Setup, Transport};

use self::scripted::{BOTH, Client, light_setup};
use crate::support::*;

fn setup(dir: &str, transport: Transport) -> Setup {
    let target = from_script("WBGEN_TARGET");
    let (host, export) = target.split_once(':').unwrap();
    Setup { dir: dir.into(), transport, ..light_setup(host, export) }
}

fn spec97(setup: &Setup) -> Client {
    Client::open(setup, &wbgen::workload::Workload::preset("spec97").unwrap()).unwrap()
}

mod ganesha {
    use wbgen::data::{Damage, IncidentKind, NfsVersion, Op, Verdict};

    use super::scripted::{outage, workload};
    use super::*;

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_crash_under_load_is_reported_and_every_call_accounted_for() {
        for transport in BOTH {
            repeat_if_the_host_paused(|| {
                let mut client = spec97(&Setup { retries: 12, ..setup("crash", transport) });
                let trial = outage(
                    &mut client,
                    &mut (),
                    [|()| _ = sh("ganesha-kill"), |()| _ = sh("ganesha-start")],
                );
                assert_ne!(trial.verdict, Verdict::Ok);
                client.flawless_trial();
                sh("ganesha-kill; ganesha-start");
                client.flawless_trial();
                assert_eq!(client.rig.clean().unwrap().left_alone, [""; 0]);
            });
        }
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_crash_under_version_4_costs_its_state_and_every_call_is_accounted_for() {
        repeat_if_the_host_paused(|| {
            let nfs_version = Some(NfsVersion::V4_1);
            let mut client = spec97(&Setup { nfs_version, ..setup("crash4", Transport::Tcp) });
            // It looks at its grace period only every half lease, or every 10 s.
            for grace in ["", "GANESHA_GRACE_SECONDS=2 GANESHA_LEASE_SECONDS=6"] {
                let (trial, ()) = client.during(|stage| {
                    sh(&format!("ganesha-kill; {grace} ganesha-start"));
                    stage.await_successes(400);
                });
                let (counts, facts) = (trial.all.counts, trial.sessions.unwrap());
                println!("{grace}: {counts:?} {:?} {facts:?}", trial.errors);
                assert!(trial.incidents.iter().any(|it| it.kind == IncidentKind::StateLost));
                assert!(facts.clients_lost >= 2 && facts.clients_left_behind == 0);
                assert!(grace.is_empty() || facts.delayed_replies > 0);
                // A COMMIT finds its writes lost, and a call that ran before the crash fails as a repeat.
                let expected = ["changed write verifier", "NFS4ERR_EXIST", "NFS4ERR_NOENT"];
                assert!(trial.errors.keys().all(|error| expected.contains(&&**error)));
                assert_eq!(counts.ok + counts.failed, counts.scheduled);
            }
            sh("ganesha-kill; ganesha-start");
            client.flawless_trial();
            assert_eq!(client.rig.clean().unwrap().left_alone, [""; 0]);
        });
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_file_that_loses_its_data_under_a_checked_load_is_named() {
        let mut reads = workload("read:1");
        reads.set_all([("read.size", "4KiB"), ("popularity.files", "flat")]).unwrap();
        for nfs_version in [NfsVersion::V3, NfsVersion::V4_1].map(Some) {
            let setup = Setup { nfs_version, verify: true, ..setup("cut", Transport::Tcp) };
            let mut client = Client::open(&setup, &reads).unwrap();
            let (trial, cut) = client.during(|stage| {
                let cut = sh("find \"$EXPORT_DIR\"/cut -name 'f0*' | head -50");
                cut.lines().for_each(|path| std::fs::write(path, "").unwrap());
                stage.await_successes(100);
                cut
            });
            assert_eq!(trial.verdict, Verdict::Invalid);
            for found in trial.verification.unwrap().corruptions {
                assert_eq!(
                    (found.damage, found.offset, found.wrong_bytes),
                    (Damage::Missing, 0, 4096)
                );
                assert!(cut.contains(&found.file), "{found}");
            }
            client.rig.clean().unwrap();
        }
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn its_memory_back_end_takes_a_set() {
        sh("echo 'EXPORT { Export_Id = 2; Path = /mem; Pseudo = /mem; Access_Type = RW; \
            Squash = No_Root_Squash; Protocols = 3; FSAL { Name = MEM; } }' >>/run/ganesha.conf; \
            ganesha-kill; ganesha-start");
        let mut client = spec97(&light_setup("127.0.0.1", "/mem"));
        client.flawless_trial();
        assert!(client.rig.clean().unwrap().files >= 200);
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn its_rtmax_of_64_mib_is_clamped() {
        for (transport, bytes) in BOTH.into_iter().zip([1 << 20, 32 << 10]) {
            let mut mix = workload("read:1,getattr:49");
            ["file.size", "read.size"].iter().for_each(|key| mix.set(key, "4MiB").unwrap());
            let setup = Setup { files: Some(1), ..setup("rtmax", transport) };
            let mut client = Client::open(&setup, &mix).unwrap();
            let reads = client.flawless_trial().ops.remove(&Op::Read).unwrap();
            assert_eq!(reads.bytes, reads.counts.ok * bytes);
            client.rig.clean().unwrap();
        }
    }
}

mod knfsd {
    use super::*;
    use crate::scripts::guest;

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_live_change_of_threads_costs_no_call() {
        let mut client = spec97(&setup("threads", Transport::Tcp));
        // Linux stops a thread with a signal. If that thread has just taken a READ, the signal breaks
        // its splice off with ERESTARTSYS, and nfsd answers JUKEBOX.
        repeat_if_disturbed(|| {
            let (trial, ()) = client.during(|stage| {
                for threads in [2, 16, 8] {
                    let count = guest(&format!("rpc.nfsd {threads}; cat /proc/fs/nfsd/threads"));
                    assert_eq!(count.trim(), threads.to_string());
                    stage.await_successes(100);
                }
            });
            every_call_succeeded(&trial)
        });
        client.rig.clean().unwrap();
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn udp_that_is_turned_off_is_named() {
        let target = from_script("WBGEN_TARGET");
        let restart = |flag| {
            guest(&format!("rpc.nfsd 0; rpc.nfsd {flag} 8; echo Y >/proc/fs/nfsd/v4_end_grace"))
        };
        restart("--no-udp");
        let checks = std::panic::catch_unwind(|| {
            let over_udp = format!("{target} --transport udp");
            assert_refused("", &over_udp, &["not over UDP", "--transport tcp"]);
            assert_refused("", &format!("{over_udp} --nfs-port 2049"), &["--transport tcp"]);
        });
        restart("--udp");
        checks.unwrap();
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_user_in_40_groups_without_reserved_ports_runs_on_an_insecure_export() {
        guest(
            "mkdir /srv/open; mount -t tmpfs -o mode=1777 tmpfs /srv/open; \
             exportfs -i -o rw,insecure,fsid=2,no_subtree_check '*:/srv/open'",
        );
        let groups = (1..=40).map(|gid| gid.to_string()).collect::<Vec<_>>().join(",");
        let line = format!(
            "setpriv --groups {groups} --bounding-set=-net_bind_service --inh-caps=-net_bind_service \
             {} $WBGEN_TARGET/open --rate 100 --duration 1s --warmup 0 --files 50 --cleanup --json - \
             || [ $? = 3 ]",
            env!("CARGO_BIN_EXE_wbgen")
        );
        let ran =
            repeat_if_disturbed(|| Ran(serde_json::from_str(&sh(&line)).unwrap()).if_flawless());
        assert_eq!(ran.0["facts"]["reserved_ports"], false);
        assert_eq!(ran.count("ok"), 100);
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_small_export_is_refused_before_anything_is_made() {
        guest(
            "mkdir /srv/small; mount -t tmpfs -o size=1m,mode=1777 tmpfs /srv/small; \
             exportfs -i -o rw,fsid=3,no_subtree_check '*:/srv/small'",
        );
        let target = from_script("WBGEN_TARGET") + "/small";
        assert_refused("", &target, &["1.00 MiB free", "--files"]);
        assert_eq!(guest("ls -A /srv/small"), "");
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn clean_does_not_cross_into_another_file_system() {
        let mut client = spec97(&setup("crossing", Transport::Tcp));
        client.flawless_trial();
        let set = guest("echo /srv/crossing/set-*");
        let other = format!("{}/d00000099", set.trim());
        guest(&format!(
            "mkdir {other}; mount -t tmpfs -o mode=777 tmpfs {other}; touch {other}/f00000000; \
             exportfs -i -o rw,nohide,fsid=4,no_subtree_check '192.0.2.1:{other}'; \
             exportfs -i -o rw,crossmnt,fsid=1,no_subtree_check '192.0.2.1:/srv'"
        ));
        let cleaned = client.rig.clean();
        guest("exportfs -u 192.0.2.1:/srv");
        assert_eq!(cleaned.unwrap().left_alone, [&other["/srv/".len()..]]);
        assert_eq!(guest("find /srv/crossing -name 'f0*'"), format!("{other}/f00000000\n"));
    }
}

/// The misbehaving server on the well-known ports, which only a private network has free.
mod peers {
    use wbgen::testing::faulty_server::{Faults, FaultyServer};

    use super::scripted::workload;
    use super::*;

    fn serve(address: &str, faults: Faults) -> FaultyServer {
        from_script("SCRATCH_DIR");
        FaultyServer::start_at(address.parse().unwrap(), faults).unwrap()
    }

    fn runs(setup: Setup) {
        Client::open(&setup, &workload("null:1")).unwrap().flawless_trial();
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn without_a_portmapper_the_port_flags_or_port_2049_serve() {
        let server = serve("127.0.0.7:0", Faults::default());
        assert_refused("", "127.0.0.7:/x", &["no portmapper", "--nfs-port and --mount-port"]);
        let nfs_port = Some(server.address().port());
        runs(Setup { nfs_port, ..light_setup("127.0.0.7", "/x") });
        let _usual = serve("127.0.0.7:2049", Faults::default());
        runs(light_setup("127.0.0.7", "/x"));
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn the_portmapper_is_asked_for_each_transport() {
        for (host, bare) in [("127.0.0.7", "127.0.0.7"), ("[::1]", "::1")] {
            let faults = Faults { nfs_only_over: Some(Transport::Udp), ..Faults::default() };
            let _server = serve(&format!("{host}:111"), faults);
            assert_refused("", &format!("{host}:/x"), &["not over TCP", "--transport udp"]);
            runs(Setup { transport: Transport::Udp, ..light_setup(bare, "/x") });
        }
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn ipv6_without_rpcbind_names_the_port_flags() {
        let _server = serve("[::1]:111", Faults { no_rpcbind: true, ..Faults::default() });
        assert_refused("", "[::1]:/x", &["rpcbind", "--nfs-port and --mount-port"]);
    }
}
