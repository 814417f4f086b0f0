//! `--hosts` under each launcher, on the hosts that `scripts/with-cluster` makes.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use wbgen::data::{Dimension, Grade, Op};

use crate::launched::{ran, saved, spawn, text};
use crate::ranks::rank_facts;
use crate::scripts::from_script;
use crate::waiting::wait_until;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const HEAD: &str = "198.51.100.1";
const LOAD: &str = "--rate 600 --duration 1s --warmup 0 --files 60 --timeout 30s";

fn scratch(name: &str) -> String {
    format!("{}/{name}", from_script("SCRATCH_DIR"))
}

/// `line` loads the witness from three ranks, and both must count the same calls.
#[track_caller]
fn witnessed(line: &str) {
    if !Path::new(&scratch("witness")).exists() {
        ran(spawn(&format!("cc -O2 -o witness {ROOT}/tools/witness.c")));
    }
    let witness = spawn(&scratch("witness"));
    wait_until("the witness listens", || std::net::TcpStream::connect((HEAD, 2049)).is_ok());
    _ = std::fs::remove_file(scratch("seen.json"));
    let end = spawn(&format!("{line} {HEAD}:/export {LOAD} --json seen.json")).wait_with_output();
    kill_process(Pid::from_child(&witness), Signal::TERM).unwrap();
    let seen: serde_json::Value = serde_json::from_slice(&ran(witness).stdout).unwrap();
    let end = end.unwrap();
    assert!(matches!(end.status.code(), Some(0 | 3)), "{line}: {}", text(&end.stderr));

    let result = saved("seen.json").unwrap();
    let calls = seen["calls"].as_array().unwrap().iter().map(|it| it.as_u64().unwrap());
    let counted = Op::NFS3.iter().copied().zip(calls).filter(|(_, calls)| *calls > 0);
    assert_eq!(BTreeMap::from_iter(counted), result.calls, "{line}");
    let ranks = result.trials[0].rows.of(Dimension::Rank);
    let rows = ranks.iter().map(|row| (&*rank_facts(row).host, row.counts.scheduled));
    assert!(rows.eq(["client11", "client12", "client13"].map(|host| (host, 200))), "{ranks:?}");
    assert_eq!(
        result.machine.cores,
        std::thread::available_parallelism().unwrap().get(),
        "unbound"
    );
}

#[test]
#[ignore = "scripts/test runs it"]
fn one_binary_runs_three_ranks_under_open_mpi_and_mpich_over_ssh() {
    for launcher in ["mpirun.openmpi", "mpirun.mpich"] {
        witnessed(&format!("wbgen --hosts {} --launcher {launcher}", from_script("HOSTS")));
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn it_does_so_in_a_slurm_allocation_with_either_library() {
    for library in ["", "--mpi-library libmpich.so.12"] {
        witnessed(&format!("{ROOT}/scripts/with-slurm wbgen --hosts all {library}"));
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_dry_run_prints_a_command_that_works_and_begins_with_this_machine() {
    let printed =
        text(&ran(spawn(&format!("wbgen {LOAD} --hosts client12,head --dry-run"))).stdout);
    let command = printed.lines().next().unwrap();
    assert!(command.contains("-H head,client12 -n 2 --bind-to none"), "{printed}");
    ran(spawn(&format!("{command} --json printed.json")));
    assert_eq!(saved("printed.json").unwrap().trials[0].rows.of(Dimension::Rank).len(), 2);
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_job_file_names_its_hosts_and_the_exit_code_comes_through() {
    let job = "hosts = ['head', 'client11']\n[[step]]\nrequire = ['iops >= 1M']\n";
    std::fs::write(scratch("hosts.toml"), job).unwrap();
    for launcher in ["mpirun.openmpi", "mpirun.mpich"] {
        let flags = format!("--launcher {launcher} --hosts client11,client12");
        let flags = if launcher.ends_with("mpich") { &flags } else { "" };
        let end = spawn(&format!("wbgen job hosts.toml {LOAD} {flags} --json hosts.json"));
        let (end, step) = (end.wait_with_output().unwrap(), &saved("hosts.json").unwrap().steps[0]);
        assert_eq!(step.trials[0].rows.of(Dimension::Rank).len(), 2);
        assert!(matches!(step.exit_code, Some(3 | 4)));
        assert_eq!(end.status.code(), step.exit_code.map(i32::from), "{}", text(&end.stderr));
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_check_has_a_row_for_each_host_and_names_what_is_missing_there() {
    let hosts = from_script("HOSTS");
    for launcher in ["mpirun.openmpi", "mpirun.mpich"] {
        let line = format!("wbgen check --hosts {hosts} --launcher {launcher} --mix getattr:1");
        let report = text(&ran(spawn(&format!("{line} --files 10 --json hosts.json"))).stdout);
        println!("{report}");
        for client in saved("hosts.json").unwrap().clients {
            assert_eq!([client.reserved_ports, client.reaches_export], [Some(true); 2]);
            assert_eq!(client.mpi.unwrap().contains("MPICH"), launcher.ends_with("mpich"));
            assert!(client.interfaces == ["eth0"] && report.contains(&client.build.unwrap()));
        }
    }

    // Each host has its own /opt: the first gets this wbgen, the second an older one, the third none.
    let wbgen = from_script("RELEASED_WBGEN");
    std::fs::write(scratch("older"), "#!/bin/sh\necho wbgen 0.1.0\n").unwrap();
    ran(spawn(&format!("ssh client11 cp {wbgen} /opt")));
    ran(spawn(&format!("ssh client12 install {} /opt/wbgen", scratch("older"))));
    ran(spawn("ip -n client11 route add unreachable 192.0.2.2"));
    let check = format!(
        "/opt/wbgen check {} --hosts {hosts},198.51.100.1 --mix getattr:1 --json {}",
        from_script("WBGEN_TARGET"),
        scratch("faults.json")
    );
    let mut ssh = std::process::Command::new("ssh");
    let end = ssh.args(["client11", &check]).stdin(Stdio::null()).output().unwrap();
    ran(spawn("ip -n client11 route del unreachable 192.0.2.2"));
    println!("{}", text(&end.stdout));
    assert_eq!(end.status.code(), Some(1), "{}", text(&end.stderr));
    let failed =
        saved("faults.json").unwrap().check.into_iter().filter(|it| it.grade == Grade::Failed);
    let failed = Vec::from_iter(failed.map(|it| format!("{} {}", it.text, it.remedy.unwrap())));
    let expected = [
        ["client11: ", "192.0.2.2"],
        ["client12: it has wbgen 0.1.0", "scp /opt/wbgen client12:/opt/wbgen"],
        ["client13: wbgen does not run there", "scp /opt/wbgen client13:/opt/wbgen"],
        ["198.51.100.1: the launcher cannot start a program there", "Connection refused"],
    ];
    assert_eq!(failed.len(), expected.len(), "{failed:?}");
    for (text, parts) in failed.iter().zip(expected) {
        assert!(parts.iter().all(|part| text.contains(part)), "{text}");
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn the_other_hosts_need_not_have_this_folder() {
    let script = "mount -t tmpfs tmpfs /opt; mkdir /opt/only-here; cd /opt/only-here; exec \"$@\"";
    std::fs::write(scratch("elsewhere"), script).unwrap();
    for launcher in ["mpirun.openmpi", "mpirun.mpich"] {
        let (hosts, result) = (from_script("HOSTS"), scratch(&format!("{launcher}.json")));
        let line = format!("wbgen {LOAD} --hosts {hosts} --launcher {launcher} --json {result}");
        ran(spawn(&format!("unshare --mount sh -e elsewhere {line}")));
        assert_eq!(
            saved(&format!("{launcher}.json")).unwrap().trials[0].rows.of(Dimension::Rank).len(),
            3
        );
    }
}
