//! Commands whose numbers mislead: drift, a slow tail, and a range inside another.

use crate::shell::Shell;

/// Each round takes two samples. Both contenders swing by ±25%, and B is 15% worse in every round.
const DRIFTING: &str = r#"echo >> calls
awk -v round=$((($(wc -l < calls) - 1) / 2)) -v who="$WBGEN_FACTOR_WHO" \
  'BEGIN { print 1000 * (1 + 0.25 * sin(round / 3)) * (who == "B" ? 0.85 : 1) }'"#;

#[test]
fn a_regression_is_found_under_a_drift_that_is_larger() {
    let shell = Shell::new();
    std::fs::write(shell.path("drifting"), DRIFTING).unwrap();
    let line = "wbgen compare --factor who=A,B --command 'sh drifting' --fail-on-regression";
    shell.run(&format!("{line} --rounds 30 --json c")).exits(3).prints("regression");
    let comparison = &shell.json("c")["study"]["comparison"];
    assert_eq!(comparison["regressions"][0], "who=B");
    for end in ["value", "low", "high"] {
        let ratio = comparison["pairs"][0]["ratio"][end].as_f64().unwrap();
        assert!((ratio * 0.85 - 1.0).abs() < 1e-4, "{end}: {ratio}");
    }
}

#[test]
fn a_range_inside_another_reaches_nothing_alone() {
    let shell = Shell::new();
    let factors = "--factor a=0,1 --factor b=0,1 --factor c=0,1 --fold-over";
    for (name, formula) in [
        ("narrow", "1000 + 40 * (WBGEN_FACTOR_A + WBGEN_FACTOR_B + WBGEN_FACTOR_C)"),
        (
            "wide",
            "100 * (1 + 4 * WBGEN_FACTOR_A) * (1 + 4 * WBGEN_FACTOR_B) * (1 + 4 * WBGEN_FACTOR_C)",
        ),
    ] {
        let command = format!("--command 'echo $(({formula}))'");
        shell.run(&format!("wbgen study screen {factors} {command} --json {name}")).exits(0);
    }
    let ran = shell.run("wbgen study coverage narrow wide").exits(0);
    let text = ran.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(!text.contains("narrow alone"), "{text}");
    assert!(text.contains("wide alone reaches 100 to 1,000 and 1,120 to 12,500"), "{text}");
}

#[test]
fn a_slow_tail_is_kept_and_the_mean_is_not_called_valid() {
    let shell = Shell::new();
    let line = "wbgen measure --json m -- 'yes 100 | head -60; yes 10 | head -40'";
    shell.run(line).exits(3).prints("mean 64");
    assert_eq!(shell.json("m")["measurement"]["outcome"], "unsettled");
}

#[test]
fn an_undecided_pair_says_what_could_have_been_missed() {
    let shell = Shell::new();
    let command = "'echo $WBGEN_FACTOR_WHO >> n; echo $((100 + $(wc -l < n) * 37 % 50))'";
    let line = format!("wbgen compare --factor who=A,B --rounds 6 --seed 1 --command {command}");
    let ran = shell.run(&format!("{line} --fail-on-regression")).exits(0).says("rounds in all");
    let text = ran.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    for words in ["undecided: no clear difference in value", "missed", "more rounds", "visits to"] {
        assert!(text.contains(words), "{text}");
    }
    assert!(!text.contains("no difference"), "{text}");
}

#[test]
fn a_brief_tail_is_dropped_in_plain_sight() {
    let line = "wbgen measure -- 'yes 100 | head -95; yes 10 | head -5'";
    let ran = Shell::new().run(line).exits(0).prints("mean 100");
    let text = ran.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(text.contains("dropped, with a mean of 10"), "{text}");
}

#[test]
fn a_screening_is_shuffled_unless_its_plan_says_otherwise() {
    let shell = Shell::new();
    let plan = "study = 'screen'\ncommand = 'echo 1 # $WBGEN_FACTOR_'\nseed = 1\n\
                factors = { a = [0, 1], b = [0, 1], c = [0, 1], d = [0, 1] }\n";
    let order = |key: &str| {
        std::fs::write(shell.path("p"), format!("{plan}{key}")).unwrap();
        shell.run("wbgen study --plan p --dry-run --json -").exits(0).json()["study"]["planned"]
            .take()
    };
    assert_eq!(order(""), order("shuffle = true"));
    assert_ne!(order(""), order("shuffle = false"));
}
