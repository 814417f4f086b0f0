//! Comparisons, screenings and measurements that the last release saved.

use serde_json::{Value, json};

use crate::shell::Shell;

/// With the sample as the file `old`, and a script in place of its benchmark.
fn shell_with(name: &str, prints: &str) -> (Shell, Value) {
    let shell = Shell::new();
    let path = format!("{}/tests/studies/samples/schema-1-{name}.json", env!("CARGO_MANIFEST_DIR"));
    std::fs::copy(path, shell.path("old")).unwrap();
    std::fs::write(shell.path("model.sh"), format!("echo {prints}")).unwrap();
    let old = shell.json("old");
    (shell, old)
}

fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

#[test]
fn a_comparison_resumes_with_its_rounds_paired() {
    let (shell, old) = shell_with("compare", "$((100 + 8 * WBGEN_FACTOR_BUILD))");
    shell.run("wbgen --resume old").exits(0);
    let study = &shell.json("old")["study"];
    assert_eq!(items(&study["samples"])[..18], *items(&old["study"]["samples"]));
    assert_eq!(items(&study["samples"]).len(), 3 * 10);
    let ratio = study["comparison"]["pairs"][0]["ratio"]["value"].as_f64().unwrap();
    assert!((ratio - 140.0 / 116.0).abs() < 0.01, "{ratio}");
}

#[test]
fn a_screening_resumes_to_the_same_effects_and_has_a_coverage() {
    let (shell, old) = shell_with("screen", "109 9");
    shell.run("wbgen study coverage old old").exits(0).prints("repeats no run");
    shell.run("wbgen --resume old").exits(0);
    let study = &shell.json("old")["study"];
    assert_eq!(study["samples"], old["study"]["samples"]);
    for (new, old) in items(&study["effects"]).iter().zip(items(&old["study"]["effects"])) {
        let gap = |key: &str| (new[key].as_f64().unwrap() - old[key].as_f64().unwrap()).abs();
        assert!(gap("effect") < 1e-9 && gap("low") < 1e-9, "{new} {old}");
    }
    shell.edit("old", "flawed", |saved| saved["study"]["outcome"] = "invalid".into());
    shell.run("wbgen study coverage old flawed").exits(3).prints("flawed is invalid");
}

#[test]
fn a_measurement_resumes_but_not_on_rounds_that_lost_a_large_part() {
    let (shell, old) = shell_with("measure", "");
    shell.run("wbgen --resume old --json same").exits(0);
    for key in ["rounds", "estimate"] {
        assert_eq!(shell.json("same")["measurement"][key], old["measurement"][key]);
    }
    shell.edit("old", "burst", |saved| {
        let round = json!({ "work": null, "duration_s": 1.0, "stretches": [[3000.0, 30], [3000.0, 30]],
                            "dropped": 40, "unstable": false, "used": true });
        let measurement = &mut saved["measurement"];
        measurement["rounds"] = json!(vec![round; 5]);
        measurement["plan"]["readings"] = json!({ "kind": "printed", "after": null });
        measurement["plan"]["command"] = json!(["yes 100 | head -60; yes 10 | head -40"]);
    });
    shell.run("wbgen compare burst burst").prints("slow tail");
    shell.run("wbgen report burst").prints("slow tail");
    shell.run("wbgen --resume burst").exits(3).prints("mean 64");
    assert_eq!(items(&shell.json("burst")["measurement"]["rounds"]).len(), 10);
}
