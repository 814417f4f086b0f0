//! `wbgen failover`, `--journal`, `wbgen verify` and `--timeline`, through the binary, on `wbgen serve`.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, SystemTime};

use serde_json::Value;
use tempfile::TempDir;

use crate::waiting::wait_until;

/// On a busy machine the latency may pass the usual limit, and there would be no baseline.
const LOAD: &str = "--rate 400 --files 200 --threads 1 --connections 2 --max-latency 10s -q";

fn wbgen(dir: &Path) -> Command {
    let mut command = Command::new("sh");
    command.current_dir(dir).env("WBGEN", env!("CARGO_BIN_EXE_wbgen")).env_remove("WBGEN_TARGET");
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).arg("-c");
    command
}

/// Ends with the test.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

struct Bench {
    server: Process,
    target: String,
    dir: TempDir,
}

struct Ended {
    code: i32,
    result: Value,
    /// Both streams.
    text: String,
}

impl Bench {
    fn serving(flags: &str) -> Bench {
        let dir = TempDir::new().unwrap();
        let mut server =
            wbgen(dir.path()).arg(format!("exec $WBGEN serve --listen 0 {flags}")).spawn().unwrap();
        let advice =
            BufReader::new(server.stdout.as_mut().unwrap()).lines().nth(1).unwrap().unwrap();
        let target = advice.split(' ').find(|word| word.contains("nfs://")).unwrap().into();
        Bench { server: Process(server), target, dir }
    }

    /// In `words`, TARGET is the server, and RESTART a command that makes it play its outage.
    fn spawn(&self, words: &str) -> Child {
        let words = words
            .replace("TARGET", &self.target)
            .replace("RESTART", &format!("kill -USR1 {}", self.server.0.id()));
        wbgen(self.dir.path()).arg(format!("exec $WBGEN {words}")).spawn().unwrap()
    }

    fn run(&self, words: &str) -> Ended {
        _ = std::fs::remove_file(self.dir.path().join("out.json"));
        let end = self.spawn(&format!("{words} --json out.json")).wait_with_output().unwrap();
        let text = String::from_utf8([end.stdout, end.stderr].concat()).unwrap();
        println!("{text}");
        let result = serde_json::from_slice(&self.read("out.json")).unwrap_or_default();
        Ended {
            code: end.status.code().unwrap(),
            result,
            text: text.split_whitespace().collect::<Vec<_>>().join(" "),
        }
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.dir.path().join(name)).unwrap_or_default()
    }
}

impl Ended {
    fn kinds(&self) -> Vec<&str> {
        let findings = self.result["trials"][0]["findings"].as_array().unwrap();
        findings.iter().map(|finding| finding["kind"].as_str().unwrap()).collect()
    }

    /// A busy machine may make it `generator-limited`.
    #[track_caller]
    fn assert_honest(&self, outages: usize) {
        let (failover, trial) = (&self.result["failover"], &self.result["trials"][0]);
        assert!(self.code == 0 || trial["verdict"] == "generator-limited", "{}", trial["reasons"]);
        let long = |outage: &&Value| outage["stall_s"].as_f64() > Some(0.9);
        assert!(
            failover["outages"].as_array().unwrap().iter().filter(long).count() >= outages,
            "{failover}"
        );
        assert_eq!(
            (&failover["lost_writes"], &self.result["read_back"]["unchecked"]),
            (&0.into(), &0.into())
        );
        assert_eq!(
            (&trial["counts"]["unsent"], &trial["counts"]["timed_out"]),
            (&0.into(), &0.into())
        );
    }
}

fn time_of(text: &str) -> SystemTime {
    humantime::parse_rfc3339(text).unwrap()
}

#[test]
fn with_nothing_set_up_it_plays_an_outage_and_draws_it_on_the_wall_clock() {
    let bench = Bench::serving("--keep-data");
    let before = SystemTime::now();
    let ended = bench.run(&format!(
        "failover {LOAD} --baseline 1s --html page.html --timeline rows.csv --hlog log.hlog"
    ));
    ended.assert_honest(1);
    let began = time_of(ended.result["failover"]["outages"][0]["began"].as_str().unwrap());
    assert!(before < began && began < SystemTime::now());
    assert!(String::from_utf8(bench.read("page.html")).unwrap().contains("time (UTC)"));

    let (trial, rows) = (&ended.result["trials"][0], bench.read("rows.csv"));
    let rows: Vec<std::collections::BTreeMap<String, String>> =
        csv::Reader::from_reader(&rows[..]).deserialize().map(Result::unwrap).collect();
    let started = time_of(trial["started"].as_str().unwrap());
    assert!(
        rows.iter()
            .zip(0..)
            .all(|(row, at_s)| time_of(&row["time"]) == started + Duration::from_secs(at_s))
    );
    let offered: u64 = rows.iter().map(|row| row["offered"].parse::<u64>().unwrap()).sum();
    assert_eq!(trial["counts"]["scheduled"], offered);
    assert!(rows.iter().any(|row| row["calls"] == "0" && row["bytes"] == "0"), "{rows:?}");
    let start_s = started.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs_f64();
    assert!(
        String::from_utf8(bench.read("log.hlog"))
            .unwrap()
            .contains(&format!("StartTime: {start_s:.3}"))
    );
}

#[test]
fn two_honest_restarts_of_a_cluster_under_a_blend_each_get_a_row() {
    for version in ["3", "4.1"] {
        let bench = Bench::serving("--outage 1s --grace 500ms --nodes 2");
        let flags = format!(
            "--nfs-version {version} --mix spec97:1,mail:1 --users 3 --outages 2 --cleanup"
        );
        let ended = bench.run(&format!(
            "failover TARGET {LOAD} {flags} --baseline 1s --inject 'RESTART; sleep 4; RESTART'"
        ));
        ended.assert_honest(2);
        assert_eq!(
            ended.result["failover"]["outages"][0]["addresses"].as_array().unwrap().len(),
            2
        );
    }
}

#[test]
fn a_server_that_lies_is_invalid_and_its_evidence_stays_for_any_client() {
    for version in ["3", "4.1"] {
        let bench = Bench::serving("--outage 1s --lose 1s");
        let flags = format!("--nfs-version {version} --dir other --cleanup --journal j");
        let ended =
            bench.run(&format!("failover TARGET {LOAD} {flags} --baseline 1s --inject 'RESTART'"));
        assert!(ended.code == 3 && ended.kinds().contains(&"lost-writes"));
        for words in [
            "verify TARGET --journal j",
            "verify --journal j",
            "verify TARGET --journal j --nfs-version 3",
        ] {
            let again = bench.run(words);
            assert_eq!((again.code, &again.result["read_back"]), (3, &ended.result["read_back"]));
            let first = &again.result["read_back"]["first_lost"][0];
            assert!(again.text.contains(first["acknowledged"].as_str().unwrap()));
            let changes = ["write", "create", "setattr", "remove", "mkdir", "rename"];
            assert!(
                changes.iter().all(|op| again.result["calls"][op].is_null()),
                "{}",
                again.result["calls"]
            );
        }
    }
}

#[test]
fn no_outage_and_a_command_that_fails_are_no_pass() {
    let bench = Bench::serving("--keep-data");
    let failed = bench.run(&format!(
        "failover TARGET {LOAD} --baseline 1s --inject 'echo no such node >&2; exit 7'"
    ));
    assert!(
        failed.code == 3
            && failed.kinds()[0] == "inject-failed"
            && failed.text.contains("no such node")
    );
    let calm = bench.run(&format!("failover TARGET {LOAD} --duration 3s --outages 9"));
    assert!(
        calm.code == 3
            && calm.kinds()[0] == "too-few-outages"
            && calm.text.contains("cause the outage now")
    );
}

#[test]
fn the_journal_of_a_killed_run_on_two_exports_verifies() {
    let (bench, other) = (Bench::serving("--keep-data"), Bench::serving("--keep-data"));
    let (targets, mix) = (format!("TARGET {}", other.target), "--mix write:4,commit:1,create:1");
    let run = Process(
        bench.spawn(&format!("{targets} {LOAD} {mix} --duration 60s --verify --journal j")),
    );
    wait_until("the journal has grown", || bench.read("j").len() > 20_000);
    drop(run);
    let whole = bench.run(&format!("verify {targets} --journal j"));
    let read_back = &whole.result["read_back"];
    assert!(
        whole.code == 0
            && read_back["ends_early"] == true
            && read_back["writes"].as_u64() > Some(10)
    );
    let half = bench.run("verify TARGET --journal j");
    assert!(half.code == 3 && half.text.contains("is on none of these exports"));
    assert_eq!(bench.run("clean TARGET").code, 0);
    let cleaned = bench.run("verify TARGET --journal j");
    assert!(cleaned.code == 1 && cleaned.text.contains("has no set-data-"));
}

#[test]
fn a_journal_that_cannot_be_written_or_read_is_named_and_an_earlier_one_is_not_lost() {
    let bench = Bench::serving("--keep-data");
    let load = format!("TARGET {LOAD} --duration 1s --warmup 0");
    let full = bench.run(&format!("{load} --verify --journal /dev/full"));
    assert!(full.code == 3 && full.kinds()[0] == "journal-not-written");
    bench.run(&format!("{load} --verify --journal j"));
    let journal = bench.read("j");
    std::fs::write(bench.dir.path().join("later"), "wbgen journal 2\n").unwrap();
    std::fs::write(bench.dir.path().join("text"), "time,calls\n").unwrap();
    for (words, code, text) in [
        (&*format!("{load} --journal j"), 2, "--verify"),
        (&format!("{load} --verify --journal j --cleanup"), 2, "--cleanup"),
        (&format!("{load} --verify --journal j --timeline j"), 2, "named twice"),
        (&format!("{load} --verify --journal j --dir no/such/folder"), 1, "does not exist"),
        ("failover TARGET --rate max", 2, "steady --rate"),
        ("failover TARGET --rate 100 --transport udp", 2, "needs TCP"),
        ("verify TARGET --journal later", 1, "later version"),
        ("verify TARGET --journal text", 1, "no journal"),
        ("verify TARGET --journal none", 1, "No such file"),
    ] {
        let refused = bench.run(words);
        assert!(refused.code == code && refused.text.contains(text), "{words}");
    }
    assert!(
        !bench
            .spawn("verify TARGET --journal j --json j")
            .wait_with_output()
            .unwrap()
            .status
            .success()
    );
    assert_eq!((bench.read("j"), bench.run("verify --journal j").code), (journal, 0));
}

#[test]
fn the_built_in_server_can_be_verified_and_a_dry_run_needs_no_target() {
    let bench = Bench::serving("--keep-data");
    let verified = bench.run(&format!("{LOAD} --verify --duration 1s"));
    assert_eq!(verified.result["trials"][0]["verification"]["corrupt_reads"], 0);
    assert!(
        verified.result["trials"][0]["checked"].as_array().unwrap().contains(&"verified".into())
    );
    for command in ["run --verify", "failover"] {
        let dry =
            bench.spawn(&format!("{command} --rate 100 --dry-run")).wait_with_output().unwrap();
        assert!(dry.status.success(), "{}", String::from_utf8_lossy(&dry.stderr));
    }
}
