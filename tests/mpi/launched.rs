//! Under Open MPI, on the hosts that `scripts/with-cluster` makes.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use wbgen::data::{Dimension, Op, Saved, Status, Verdict};

use crate::disturbances::*;
use crate::ranks::rank_facts;
use crate::scripts::{KernelCounts, from_script, guest};
use crate::waiting::wait_until;

const LIGHT: &str = "--files 60 --timeout 30s";

fn hosts(count: usize) -> Vec<String> {
    from_script("HOSTS").split(',').take(count).map(String::from).collect()
}

/// Runs in `SCRATCH_DIR`. The words are split at spaces.
pub fn spawn(line: &str) -> Child {
    let wbgen = from_script("RELEASED_WBGEN");
    let mut words = line.split_whitespace().map(|word| if word == "wbgen" { &wbgen } else { word });
    let mut command = Command::new(words.next().unwrap());
    // MPICH's launcher then ends a launch that hangs.
    command.env("MPIEXEC_TIMEOUT", "200");
    command.args(words).current_dir(from_script("SCRATCH_DIR")).stdin(Stdio::null());
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn launcher(ranks: usize) -> String {
    format!(
        "mpirun.openmpi -x WBGEN_TARGET --timeout 200 --bind-to none -H {}",
        hosts(ranks).join(",")
    )
}

fn mpirun(ranks: usize, words: &str) -> Child {
    spawn(&format!("{} wbgen {words} --mpi", launcher(ranks)))
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

/// On a busy machine any verdict may come, so exit code 3 passes too.
#[track_caller]
pub fn ran(child: Child) -> Output {
    let end = child.wait_with_output().unwrap();
    assert!(matches!(end.status.code(), Some(0 | 3)), "{}\n{}", end.status, text(&end.stderr));
    end
}

pub fn saved(name: &str) -> Option<Saved> {
    let bytes = std::fs::read(PathBuf::from(from_script("SCRATCH_DIR")).join(name)).ok()?;
    Some(serde_json::from_slice(&bytes).expect("a saved result is whole at every moment"))
}

/// A launch on three hosts in which every call succeeds, and the kernel counts the same calls.
/// Returns its report and its result.
#[track_caller]
fn counted_load(words: &str) -> (String, Saved) {
    repeat_if_disturbed(|| {
        let before = KernelCounts::read();
        let report = text(&ran(mpirun(3, &format!("{words} {LIGHT} --json counted.json"))).stdout);
        let saved = saved("counted.json").unwrap();
        let counted =
            Op::NFS3.iter().copied().zip(before.calls_since()).filter(|(_, calls)| *calls > 0);
        assert_eq!(BTreeMap::from_iter(counted), saved.calls);
        every_call_succeeded(&saved.trials[0]).map(|()| (report, saved))
    })
}

fn ranks_on(host: &str) -> Vec<Pid> {
    let pids = text(&ran(spawn(&format!("ip netns pids {host}"))).stdout);
    let is_rank =
        |pid: &&str| std::fs::read(format!("/proc/{pid}/comm")).is_ok_and(|it| it == b"wbgen\n");
    pids.lines().filter(is_rank).filter_map(|pid| Pid::from_raw(pid.parse().ok()?)).collect()
}

fn wait_for_the_ranks_to_end() {
    wait_until("the ranks have ended", || hosts(3).iter().all(|host| ranks_on(host).is_empty()));
}

#[test]
#[ignore = "scripts/test runs it"]
fn three_hosts_drive_the_kernels_server_as_one() {
    let (report, saved) = counted_load("--rate 600 --duration 2s --warmup 0 --dir three");
    let trial = &saved.trials[0];
    let ranks = trial.rows.of(Dimension::Rank);
    let rows = ranks.iter().map(|row| (&*rank_facts(row).host, row.counts.ok, row.files.unwrap()));
    assert!(rows.eq(["client11", "client12", "client13"].map(|host| (host, 400, 20))), "{report}");
    assert!(
        report.matches("wbgen run on").count() == 1 && report.contains("2 client13"),
        "{report}"
    );
    assert!(!report.contains('\x1b'), "{report:?}");
    let mounts = guest("cat /var/lib/nfs/rmtab; grep -v '^#' /proc/net/rpc/auth.unix.ip/content");
    assert!((11..=13).all(|n| mounts.contains(&format!("198.51.100.{n}"))), "{mounts}");

    // Each rank keeps its own samples apart from the tree, and here HdrHistogram pools them.
    let own = ranks.iter().map(|row| rank_facts(row).load_latency.histogram());
    let pooled = own.reduce(|pooled, own| pooled + own).unwrap();
    assert_eq!(pooled, trial.all.histograms.latency.histogram());
    let merged = trial.all.latency_us;
    for (calls, merged_us) in [(600, merged.p50), (1080, merged.p90), (1188, merged.p99)] {
        let pooled_ns = pooled.value_at_quantile((f64::from(calls) - 0.5) / 1200.0);
        assert!(pooled.equivalent(pooled_ns, (merged_us * 1e3).round() as u64));
    }

    assert_eq!(guest("ls /srv/three | grep -c ^set-"), "3\n");
    ran(spawn("wbgen clean --dir three"));
    assert_eq!(guest("ls /srv | grep three"), "");
}

#[test]
#[ignore = "scripts/test runs it"]
fn three_hosts_share_their_load_among_two_exports() {
    let targets = ["WBGEN_TARGET", "SECOND_TARGET"].map(from_script).join(" ");
    let load = "--rate 600 --duration 2s --warmup 0 --dir both --cleanup";
    let (_, saved) = counted_load(&format!("{targets} {load}"));
    let rows = saved.trials[0].rows.of(Dimension::Export);
    assert!(rows.iter().map(|row| (row.files, row.counts.ok)).eq([(Some(30), 600); 2]), "{rows:?}");
}

#[test]
#[ignore = "scripts/test runs it"]
fn three_hosts_check_a_blend_under_version_4_and_then_load_it_as_an_existing_tree() {
    let trial = |flags: &str| {
        let load = "--nfs-version 4.1 --rate 600 --duration 1s --warmup 0 --json blend.json";
        repeat_if_disturbed(|| {
            ran(mpirun(3, &format!("{load} {LIGHT} {flags}")));
            let trial = saved("blend.json").unwrap().trials.remove(0);
            every_call_succeeded_but(&trial, trial.all.counts.corrupt).map(|()| trial)
        })
    };
    let set =
        "--dir blend --mix database:70,mail:30 --file-size 256KiB --verify --users 3 --uid 2000";
    let loaded = trial(&format!("{set} --arrival on:250ms,off:250ms"));
    assert!(
        loaded.rows.of(Dimension::Part).iter().map(|row| row.counts.ok).eq([420, 180]),
        "{:?}",
        loaded.reasons
    );
    assert!(loaded.bursts.unwrap().each.iter().map(|row| row.calls).eq([300, 300]));
    assert_eq!(loaded.sessions.unwrap().clients, 3 * 2, "one for each rank and part");
    assert_eq!(guest("ls /proc/fs/nfsd/clients"), "");

    let damaged = guest("/usr/bin/find /srv/blend -name 'f0*' -size 256k | sort | tail -1");
    let damaged = damaged.trim();
    guest(&format!("printf damage | dd of={damaged} bs=1 seek=4096 conv=notrunc 2>/dev/null"));
    let sweep = "--set ops=read --set read.order=shuffled --set read.size=1MiB";
    let checked = trial(&format!("{set} {sweep} --set read.pattern=sequential"));
    let found = checked.verification.unwrap().corruptions;
    assert!(found.iter().map(|it| (&*it.file, it.offset / 8)).eq([(damaged, 512)]), "{found:?}");
    assert_eq!(checked.verdict, Verdict::Invalid);

    let existing = trial("--existing blend --mix getattr:1,lookup:1,read:1 --uid 2000");
    assert_eq!((existing.files, existing.all.counts.ok), (60, 600));
    ran(spawn("wbgen clean --dir blend --uid 2000"));
}

#[test]
#[ignore = "scripts/test runs it"]
fn after_a_rank_is_killed_the_result_is_whole_and_is_carried_on() {
    let curve = "curve --to 200 --points 3 --warmup 0 --duration 1s --hold 1s --max-latency 10s";
    let launcher = mpirun(2, &format!("{curve} {LIGHT} --dir killed --json killed.json"));
    wait_until("a trial is saved", || saved("killed.json").is_some());
    kill_process(ranks_on(&hosts(2)[1])[0], Signal::KILL).unwrap();
    assert!(!launcher.wait_with_output().unwrap().status.success());
    wait_for_the_ranks_to_end();
    let before = saved("killed.json").unwrap();
    assert_ne!(before.status, Status::Finished);

    ran(mpirun(2, "--resume killed.json"));
    let after = saved("killed.json").unwrap();
    assert_eq!((after.status, &after.trials[0]), (Status::Finished, &before.trials[0]));
    assert!(after.trials.iter().all(|trial| trial.rows.of(Dimension::Rank).len() == 2));
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_signal_to_any_rank_saves_the_result() {
    let load = "--mix null --rate 100 --warmup 0 --duration 10m --json signalled.json";
    let before = KernelCounts::read();
    let nulls = || before.calls_since()[Op::Null as usize];
    let launcher = mpirun(2, load);
    wait_until("the load runs", || nulls() > 50);
    kill_process(ranks_on(&hosts(2)[1])[0], Signal::TERM).unwrap();
    assert_eq!(launcher.wait_with_output().unwrap().status.code(), Some(130));
    let saved = saved("signalled.json").unwrap();
    assert_eq!((saved.status, saved.calls[&Op::Null]), (Status::Interrupted, nulls()));
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_host_that_cannot_reach_the_server_is_named() {
    let route =
        |verb| ran(spawn(&format!("ip -n {} route {verb} unreachable 192.0.2.2", hosts(3)[2])));
    route("add");
    let end = mpirun(3, "--rate 100 --duration 10m").wait_with_output().unwrap();
    route("del");
    let message = text(&end.stderr);
    assert!(
        end.status.code() == Some(1) && message.contains("error: rank 2 on client13: "),
        "{message}"
    );
}

#[test]
#[ignore = "scripts/test runs it"]
fn ranks_on_one_host_take_different_cores_and_only_rank_0_reads_the_workload() {
    let workload = ran(spawn("wbgen mix show getattr:1")).stdout;
    std::fs::write(format!("{}/mix.toml", from_script("SCRATCH_DIR")), workload).unwrap();
    let rank = "wbgen --mpi --mix mix.toml --rate 100 --duration 500ms --json near.json";
    let mpirun = "env -u WBGEN_TARGET mpirun.openmpi --timeout 200 --oversubscribe --bind-to none";
    let trial = repeat_if_disturbed(|| {
        ran(spawn(&format!("{mpirun} -n 1 {rank} : -n 1 -wdir / {rank}")));
        let trial = saved("near.json").unwrap().trials.remove(0);
        every_call_succeeded(&trial).map(|()| trial)
    });
    assert_eq!(trial.ops[&Op::Getattr].counts.ok, 50);
    let has_cores = wbgen::sys::cores::allowed().len() > 1;
    let cpus = |rank: usize| &rank_facts(&trial.rows.of(Dimension::Rank)[rank]).cpus;
    assert_eq!(cpus(0) != cpus(1), has_cores);

    let end = spawn(&format!("{mpirun} -n 2 wbgen --rate 100")).wait_with_output().unwrap();
    assert!(end.status.code() == Some(2) && text(&end.stderr).contains("Add --mpi"));
}

#[test]
#[ignore = "scripts/test runs it"]
fn three_hosts_hold_a_load_through_a_restart_and_keep_one_journal() {
    let script = PathBuf::from(from_script("SCRATCH_DIR")).join("restart");
    let restart = "rpc.nfsd 0; sleep 1; rpc.nfsd --udp 8; echo Y >/proc/fs/nfsd/v4_end_grace";
    std::fs::write(&script, format!("#!/bin/sh\n./guest '{restart}'\n")).unwrap();
    ran(spawn("chmod +x restart"));
    let load =
        format!("--rate 600 {LIGHT} --dir held --baseline 1s --max-latency 10s --inject ./restart");
    let report =
        text(&ran(mpirun(3, &format!("failover {load} --journal j --json held.json"))).stdout);
    ran(spawn("wbgen verify --journal j --json verified.json"));
    let (held, verified) = (saved("held.json").unwrap(), saved("verified.json").unwrap());
    let (failover, read_back) = (held.failover.unwrap(), held.read_back.unwrap());
    assert!(
        failover.outages[0].stalls.stall_s > 1.0 && held.trials[0].verdict != Verdict::Invalid,
        "{report}"
    );
    assert!(
        read_back.findings().is_empty() && !read_back.ends_early && read_back.files > 40,
        "{report}"
    );
    assert_eq!(verified.read_back, Some(read_back));
    ran(spawn("wbgen clean --dir held"));
}

#[test]
#[ignore = "scripts/test runs it"]
fn three_hosts_run_a_job_with_phases_a_profile_a_depth_and_tenants() {
    let steps = "[[step]]\ncommand = 'metadata'\nfiles = 900\nworkers = 7\nfile-size = 100\n\
                 [[step]]\nrate = '300@500ms,300..900@1s'\n\
                 [[step]]\nrate = 'max'\ndepth = 'auto'\nduration = '300ms'\nmix = 'getattr:1'\n\
                 [[step]]\n[[step.tenant]]\nrate = 90\n[[step.tenant]]\nrate = '60..600@1s'\n";
    let file = PathBuf::from(from_script("SCRATCH_DIR")).join("job.toml");
    std::fs::write(file, format!("files = 60\ntimeout = '30s'\n{steps}")).unwrap();
    let before = KernelCounts::read();
    ran(mpirun(3, "job job.toml --dir job --cleanup --json job.json"));
    let job = saved("job.json").unwrap();
    let counted =
        Op::NFS3.iter().copied().zip(before.calls_since()).filter(|(_, calls)| *calls > 0);
    assert_eq!(BTreeMap::from_iter(counted), job.calls);
    assert_eq!(Vec::from_iter(job.steps[0].phases.iter().map(|it| it.files)), [900; 11]);
    let stretches = &job.steps[1].trials[0].stretches;
    assert_eq!([stretches[0].counts.scheduled, stretches[1].counts.scheduled], [150, 600]);
    assert_eq!(job.steps[2].trials[0].depth_search[0].depth, 3);
    let tenants = job.steps[3].trials[0].tenants.iter();
    let shares = tenants.map(|it| {
        Vec::from_iter(it.rows.of(Dimension::Rank).iter().map(|row| row.counts.scheduled))
    });
    assert_eq!(Vec::from_iter(shares), [[30; 3], [110; 3]]);
}
