//! `wbgen failover` and `wbgen verify` on Ganesha, against a clock and a view of the files that are
//! not wbgen's.

use std::time::SystemTime;

use serde_json::Value;

use crate::support::*;

const LOAD: &str = "--rate 500 --files 300 --baseline 1s --max-latency 10s --timeout 30s";
const VERSIONS: [&str; 2] = ["3", "4.1"];

fn scratch(name: &str) -> String {
    format!("{}/{name}", from_script("SCRATCH_DIR"))
}

/// `inject` is a script that calls `mark` when the server goes, and again when it serves.
fn timed_failover(target: &str, flags: &str, inject: &str) -> Result<Ran, Disturbance> {
    let (script, marks) = (scratch("inject"), scratch("marks"));
    std::fs::write(
        &script,
        format!("#!/bin/sh -e\n: >{marks}\nmark() {{ date +%s.%N >>{marks}; }}\n{inject}\n"),
    )
    .unwrap();
    sh(&format!("chmod +x {script}"));
    let ran = wbgen(&format!("failover {target} {LOAD} {flags} --inject {script} --cleanup"));
    let (failover, trial) = (&ran.0["failover"], ran.trial());
    assert!(
        trial["verdict"] != "invalid" && failover["lost_writes"] == 0,
        "{} {}",
        trial["reasons"],
        ran.0["read_back"]
    );
    assert!(
        ran.0["read_back"]["writes"].as_u64() > Some(50)
            && ran.count("timed_out") + ran.count("unsent") == 0
    );

    let marks =
        Vec::from_iter(sh(&format!("cat {marks}")).lines().map(|it| it.parse::<f64>().unwrap()));
    let outage = &failover["outages"][0];
    let began = humantime::parse_rfc3339(outage["began"].as_str().unwrap()).unwrap();
    let began_s = began.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs_f64();
    let errors_s =
        [began_s - marks[0], outage["stall_s"].as_f64().unwrap() - (marks[1] - marks[0])];
    println!(
        "{flags}: {:.3} s; its beginning and its stall are off by {errors_s:.3?} s; {outage}",
        marks[1] - marks[0]
    );
    // A busy machine can hold up the script as well as wbgen.
    let is_timed = errors_s.iter().all(|error_s| error_s.abs() <= 0.2);
    if is_timed { Ok(ran) } else { Err(Disturbance(format!("{errors_s:?} in {failover}"))) }
}

mod ganesha {
    use super::*;

    /// It looks more often than `ganesha-start` does.
    fn start_until(settings: &str, logged: &str) -> String {
        format!(
            "rm /run/ganesha.log; {settings} ganesha-start & until grep -qs '{logged}' /run/ganesha.log; do sleep 0.01; done; mark; wait"
        )
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_restart_is_timed_and_loses_nothing() {
        for version in VERSIONS {
            let inject =
                format!("mark; ganesha-kill; sleep 2; {}", start_until("", "SERVER INITIALIZED"));
            repeat_if_disturbed(|| {
                timed_failover(
                    &from_script("WBGEN_TARGET"),
                    &format!("--nfs-version {version}"),
                    &inject,
                )
            });
        }
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn open_files_are_reclaimed_in_a_grace_period_that_lets_metadata_through() {
        let start = start_until("GANESHA_GRACE_SECONDS=4 GANESHA_LEASE_SECONDS=4", "NOT IN GRACE");
        // An earlier test's client that never comes back would only make the grace period longer.
        let inject = format!("mark; ganesha-kill; sleep 1; {start}");
        let ran = repeat_if_disturbed(|| {
            timed_failover(&from_script("WBGEN_TARGET"), "--nfs-version 4.1", &inject)
        });
        sh("ganesha-kill; ganesha-start");
        let (sessions, outage) = (&ran.trial()["sessions"], &ran.0["failover"]["outages"][0]);
        // How many files the baseline has opened is a matter of chance.
        assert!(
            sessions["reclaimed_files"].as_u64() > Some(1) && sessions["reclaims_refused"] == 0,
            "{sessions}"
        );
        // READs of reclaimed files may get through too, and then the two stalls end together.
        let stall_s = |key: &str| outage[key].as_f64().unwrap();
        assert!(stall_s("metadata_stall_s") < stall_s("read_stall_s") + 0.2, "{outage}");
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_port_that_has_moved_is_looked_up_again() {
        let port = |from: &str, to: &str| {
            format!("sed -i 's/{from}MNT_Port/{to}MNT_Port/' /run/ganesha.conf")
        };
        let inject = format!(
            "mark; ganesha-kill; {}; sleep 1; {}",
            port("false; ", "false; NFS_Port = 2050; "),
            start_until("", "SERVER INITIALIZED")
        );
        repeat_if_disturbed(|| {
            let ran = timed_failover(&from_script("WBGEN_TARGET"), "--nfs-version 3", &inject);
            sh(&format!("ganesha-kill; {}; ganesha-start", port("NFS_Port = 2050; ", "")));
            ran
        });
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn what_is_rolled_back_behind_its_back_is_found() {
        let (target, journal) = (from_script("WBGEN_TARGET"), scratch("journal"));
        let (set, copy) = ("\"$EXPORT_DIR\"/rolled/set-*", scratch("copy"));
        let put_back = format!(
            "cd {copy}; find . -type f -name 'f*' | while read -r f; do cat \"$f\" >\"$(echo {set})/$f\"; done"
        );
        let renamed = format!("find {set} -name 'f*.*' -size +0");
        // On a few hot files every block may be written twice, and its loss is then `stale`.
        let overwrite =
            "write:1 --set write.pattern=random --set popularity.files=flat --io-size 1k";
        let cases = [
            (overwrite, &*put_back, "not-overwritten"),
            ("write:1 --set write.pattern=append", &put_back, "missing"),
            ("create:1", &format!("find {set} -name 'x*' -delete"), "name-gone"),
            (
                "rename:1",
                &format!("{renamed} | while read -r f; do mv \"$f\" \"${{f%.*}}\"; done"),
                "name-back",
            ),
            (
                "rename:1",
                &format!("{renamed} -exec shred --iterations=0 --zero --exact {{}} +"),
                "zeroed",
            ),
        ];
        for (version, (mix, damage, name)) in
            VERSIONS.into_iter().flat_map(|it| cases.map(|case| (it, case)))
        {
            let load = format!(
                "{target} --nfs-version {version} --dir rolled --files 40 --verify --warmup 0"
            );
            wbgen(&format!("{load} --mix read:1 --rate 50 --duration 100ms"));
            sh(&format!("rm -rf {copy}; cp -a {set} {copy}"));
            wbgen(&format!("{load} --mix {mix} --rate 100 --duration 300ms --journal {journal}"));
            let verify =
                || wbgen(&format!("verify {target} --journal {journal}")).0["read_back"].take();
            let sound = verify();
            assert!(sound["lost_writes"] == 0 && sound["unchecked"] == 0, "{mix}: {sound}");
            sh(&format!("ganesha-kill; {damage}; ganesha-start"));
            let found = verify();
            let is_named = |loss: &Value| loss["damage"] == name;
            assert!(found["first_lost"].as_array().unwrap().iter().any(is_named), "{mix}: {found}");
            sh("ganesha-kill; rm -r \"$EXPORT_DIR\"/rolled; ganesha-start");
        }
    }
}

mod cluster {
    use super::*;

    /// The old node drops its packets from then on, and sends no reset.
    fn leave(node: &str) -> String {
        format!("ip -n {node} addr del 192.0.2.50/24 dev eth0")
    }

    /// The entry stands for the gratuitous ARP of a real takeover.
    fn arrive(node: &str) -> String {
        let hardware = format!("$(ip netns exec {node} cat /sys/class/net/eth0/address)");
        format!(
            "ip -n {node} addr add 192.0.2.50/24 dev eth0; ip neigh replace 192.0.2.50 lladdr {hardware} dev nodes"
        )
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn an_address_that_moves_without_a_reset_is_timed_and_loses_nothing() {
        let target = format!("192.0.2.50:{}", from_script("EXPORT_DIR"));
        // TCP alone would try again after 3.3 s, and then after 6.6 s.
        let inject =
            format!("{}; mark; sleep 3.5; {}; mark", leave("192.0.2.11"), arrive("192.0.2.12"));
        for version in VERSIONS {
            repeat_if_disturbed(|| {
                sh(&arrive("192.0.2.11"));
                let ran = timed_failover(
                    &target,
                    &format!("--nfs-version {version} --dir moving"),
                    &inject,
                );
                sh(&leave("192.0.2.12"));
                ran
            });
        }
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_name_that_moves_to_another_node_is_looked_up_again() {
        let (hosts, target) =
            (scratch("hosts"), format!("filer.test:{}", from_script("EXPORT_DIR")));
        sh(&format!("cp /etc/hosts {hosts}; mount --bind {hosts} /etc/hosts"));
        let name = |address: &str| format!("echo '{address} filer.test' >{hosts}");
        let inject =
            format!("{}; mark; sleep 2; {}; mark", leave("192.0.2.11"), name("192.0.2.12"));
        for version in VERSIONS {
            repeat_if_disturbed(|| {
                sh(&format!("{}; {}", arrive("192.0.2.11"), name("192.0.2.50")));
                timed_failover(&target, &format!("--nfs-version {version} --dir named"), &inject)
            });
        }
        sh("umount /etc/hosts");
    }
}
