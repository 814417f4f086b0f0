//! `wbgen job acceptance` and `wbgen metadata` on both real servers.

use serde_json::Value;

use crate::support::*;

fn acceptance_runs(version: &str) {
    let brief = "--duration 300ms --hold 300ms --budget 3s --files 32 --set-size 32MiB --points 2";
    let target = from_script("WBGEN_TARGET");
    let Ran(job) = wbgen(&format!(
        "job acceptance {target} --quick {brief} --nfs-version {version} --dir accepted --cleanup"
    ));
    let steps = job["steps"].as_array().unwrap();
    assert_eq!(Vec::from_iter(steps.iter().map(|step| &step["status"])), ["finished"; 9]);
    for trial in steps[..4].iter().map(|step| &step["trials"][0]) {
        assert!(
            trial["verdict"] != "invalid" && trial["mb_per_s"].as_f64() > Some(0.0),
            "{}",
            trial["reasons"]
        );
    }
    assert_eq!(steps[4]["phases"].as_array().map(Vec::len), Some(11));
    assert_eq!(steps[7]["exit_code"], Value::from(0), "{}", steps[7]["read_back"]);
}

mod ganesha {
    #[test]
    #[ignore = "scripts/test runs it"]
    fn acceptance_runs() {
        super::acceptance_runs("4.1");
    }
}

mod knfsd {
    use super::*;
    use crate::scripts::{KernelCounts, guest};

    #[test]
    #[ignore = "scripts/test runs it"]
    fn acceptance_runs() {
        super::acceptance_runs("3");
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn the_kernel_counts_each_phases_calls() {
        let (before, target) = (KernelCounts::read(), from_script("WBGEN_TARGET"));
        let ran = wbgen(&format!(
            "metadata {target} --files 3000 --dirs 700 --file-size 3901 --dir phases --cleanup"
        ));
        let theirs = calls_by_number(before.calls_since());
        assert_eq!(theirs, ran.calls());
        let calls = Vec::from_iter(
            ran.0["phases"].as_array().unwrap().iter().map(|it| it["calls"].to_string()),
        );
        assert_eq!(
            calls[..3],
            [
                r#"{"create":3000,"write":3000}"#,
                r#"{"lookup":3000}"#,
                r#"{"lookup":3000,"read":3000}"#
            ]
        );
        assert_eq!(
            calls[4..8],
            [r#"{"rename":3000}"#, r#"{"remove":3000}"#, r#"{"mkdir":700}"#, r#"{"lookup":700}"#]
        );
        // Set-up makes none of these. It adds a marker, a lock and 34 directories to the others.
        assert_eq!(["write", "read", "rename"].map(|op| theirs[op]), [3000, 3000, 3700]);
        assert_eq!(
            ["create", "remove", "mkdir", "rmdir"].map(|op| theirs[op]),
            [3002, 3002, 734, 734]
        );
        assert_eq!(guest("ls /srv | grep -c phases || true").trim(), "0");
    }
}
