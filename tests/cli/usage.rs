use serde_json::json;

use crate::shell::Shell;

#[test]
fn wrong_usage_exits_2_and_names_the_cause() {
    let shell = Shell::new();
    for (arguments, hint) in [
        ("", "Usage"),
        ("run", "--rate is missing"),
        ("reprot a.json", "`wbgen report`"),
        ("--mix null -q peak", "put the command first"),
        ("--label peak", "--rate is missing"),
        ("--rate 0", "out of range"),
        ("--rate fast", "12k"),
        ("--rate 1 --duration 10", "give a unit"),
        ("--rate 1 --duration 0", "more than zero"),
        ("--rate 1 --depth 4", "--rate max only"),
        ("--rate max --depth 0", "from 1 to"),
        ("--rate max --arrival poisson", "does not apply"),
        ("--rate 1 --duration 1s --accuracy 99", "one of them"),
        ("--rate 1 --warmup 5s --budget 5s", "whole --budget"),
        ("--rate 1 --confidence 0.95", "percentage"),
        ("--rate 1 --max-tail 2s", "95:2s"),
        ("--rate 1 --threads 2 --cpus 0", "fewer cores"),
        ("--rate 1 --threads 2 --connections 1", "at least as many"),
        ("--rate 1 --threads 5000", "1,024"),
        ("--rate 1 --retries 2", "UDP only"),
        ("--rate 1 --interface eth0", "xdp only"),
        ("--rate 1 --io xdp", "needs a TARGET"),
        ("--rate 1 --nfs-port 2049", "need a TARGET"),
        ("--rate 1 --auth none --uid 5", "no uid"),
        ("--rate 1 --dir ../elsewhere", "inside the export"),
        ("--rate 1 --seed 9007199254740992", "9007199254740991"),
        ("--rate 1 --dry-run --json a.json", "only prints"),
        ("--rate 1 --json a --html ./a", "named twice"),
        ("--rate 1 --json - --csv /dev/stdout", "named twice"),
        ("--rate 1 /mnt/nfs", "local path"),
        ("--rate 1 nfs://127.0.0.1:1/x --nfs-port 2", "twice"),
        ("--rate 1 127.0.0.1:/x --io xdp --transport tcp", "UDP only"),
        ("clean", "host:/export"),
        ("report run.json --html run.json", "named twice"),
        ("report run.json peak.json --hlog a.hlog", "one result"),
        ("report run.json --trial 2", "no trial 2"),
        ("--resume run.json --mix null", "--mix would change"),
        ("curve --resume peak.json", "wbgen peak"),
    ] {
        let ran = shell.run(&format!("wbgen {arguments}")).exits(2).says(hint);
        assert_eq!(ran.stdout, "");
    }
}

#[test]
fn flags_and_the_variable_become_the_plan() {
    let shell = Shell::new();
    let plan_of = |line: &str| {
        let variable = "WBGEN_TARGET='nfs://a.invalid:7/x?uid=5'";
        shell.run(&format!("{variable} wbgen {line} --dry-run --json -")).exits(0).json()["plan"]
            .take()
    };
    let plan = plan_of("--rate max --max-tail p99.9:50ms --transport udp --retries 1");
    assert_eq!(plan["pace"], json!({"closed": {"depth": 128}}));
    assert_eq!(plan["trial"]["max_tail"], json!({"quantile": 0.999, "limit_s": 0.05}));
    let setup = &plan["setup"];
    assert_eq!(setup["target"], json!({"hosts": ["a.invalid"], "export": "/x"}));
    assert_eq!([&setup["nfs_port"], &setup["uid"], &setup["retries"]], [7, 5, 1]);

    let plan = plan_of("--rate 1.5k b.invalid:/y --io xdp --interface none0");
    assert_eq!(plan["pace"], json!({"open": {"rate": 1500.0, "arrival": "uniform"}}));
    assert_eq!(plan["setup"]["target"]["hosts"], json!(["b.invalid"]));
    assert_eq!([&plan["setup"]["uid"], &plan["setup"]["transport"]], [&json!(null), &json!("udp")]);

    shell.run("WBGEN_TARGET=filer wbgen --rate 1").exits(2).says("WBGEN_TARGET");
}

#[test]
fn a_dry_run_forecasts_without_a_server() {
    let line = "wbgen a.invalid:/x --rate 1k --files 1000 --file-size 1MiB --dry-run";
    Shell::new().run(line).exits(0).prints("a.invalid:/x").prints("1,000 files");
}

#[test]
fn help_is_short_and_has_examples() {
    let shell = Shell::new();
    for command in ["", "run", "peak", "curve", "report", "clean"] {
        let help = shell.run(&format!("wbgen {command} -h")).exits(0).prints("Examples:").stdout;
        assert!(help.lines().count() <= 50, "{help}");
    }
    shell.run("wbgen run --help").exits(0).prints("--mount-port");
}

#[test]
fn bash_completes_commands_and_the_flags_of_an_unspoken_run() {
    let shell = Shell::new();
    for (typed, completed) in [("rep", "report\n"), ("--rat", "--rate\n")] {
        let script = format!(
            "eval \"$(wbgen completions bash)\"; COMP_WORDS=(wbgen {typed}); COMP_CWORD=1; \
             _wbgen wbgen {typed} wbgen; echo \"${{COMPREPLY[@]}}\""
        );
        assert_eq!(shell.run(&format!("bash -c '{script}'")).exits(0).stdout, completed);
    }
}

#[test]
fn the_man_page_covers_commands_flags_and_exit_codes() {
    let page = Shell::new().run("wbgen man").exits(0);
    page.prints(".TH wbgen 1")
        .prints("WBGEN PEAK")
        .prints(r"\-\-mount\-port")
        .prints("The MOUNT port")
        .prints("130");
}
