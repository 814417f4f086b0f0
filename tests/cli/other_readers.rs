//! wbgen's outputs in other people's programs. `scripts/test` installs those and runs these.

use serde_json::{Value, json};

use crate::formats::AWKWARD_LABEL;
use crate::shell::{BRIEF, Shell};

fn seen_in_chromium(shell: &Shell, files: &str, width_px: u32) -> Value {
    let page = shell.run(&format!("wbgen report {files} --html -")).exits(0).stdout;
    // The page's own policy would block the probe, and hide whatever it tried to fetch.
    let page = page.replace("Content-Security-Policy", "no-policy");
    let probe = include_str!("probe.js");
    std::fs::write(shell.path("a.html"), format!("{page}<script>{probe}</script>")).unwrap();
    let as_root = if rustix::process::geteuid().is_root() { "--no-sandbox" } else { "" };
    let ran = shell.run(&format!(
        "timeout 120 ${{CHROMIUM:-chromium}} {as_root} --headless --disable-gpu --no-first-run \
         --disable-background-networking --disable-component-update --disable-sync \
         --user-data-dir=profile --window-size={width_px},900 --dump-dom \"file://$PWD/a.html\""
    ));
    let dom = ran.exits(0).stdout;
    let (title, _) = dom.split_once("<title>").unwrap().1.split_once("</title>").unwrap();
    serde_json::from_str(&html_escape::decode_html_entities(title)).expect(title)
}

#[test]
#[ignore = "needs chromium"]
fn every_kind_of_page_is_legible_in_a_browser() {
    let shell = Shell::new();
    for name in ["run.json", "peak.json", "curve.json"] {
        shell.edit(name, name, |saved| saved["label"] = json!(AWKWARD_LABEL));
    }
    for (files, width_px) in [("run.json", 500), ("peak.json", 1280), ("curve.json run.json", 1280)]
    {
        let seen = seen_in_chromium(&shell, files, width_px);
        assert_eq!((&seen["faults"], &seen["images"]), (&json!([]), &json!(0)), "{files}");
        assert!(seen["charts"].as_u64().unwrap() >= 4, "{files}");
        assert!(seen["facts"].as_array().unwrap().contains(&json!(AWKWARD_LABEL)), "{files}");
    }
    let studies = format!("{}/tests/studies/samples", env!("CARGO_MANIFEST_DIR"));
    shell.run(&format!("cp '{studies}'/*.json .")).exits(0);
    let seen = seen_in_chromium(&shell, "schema-1-*.json", 1280);
    assert_eq!(seen["faults"], json!([]));
    assert!(seen["charts"].as_u64().unwrap() >= 12);
}

#[test]
#[ignore = "needs java and libhdrhistogram-java"]
fn java_s_hdrhistogram_agrees_with_the_result() {
    let shell = Shell::new();
    shell.run(&format!("wbgen {BRIEF} --json a.json --hlog a.hlog")).measured();
    let trial = &shell.json("a.json")["trials"][0];
    for (tag, measured) in [("", trial), ("-tag read", &trial["ops"]["read"])] {
        let ran = shell.run(&format!(
            "java -cp ${{HDRHISTOGRAM_JAR:-/usr/share/java/hdrhistogram.jar}} \
             org.HdrHistogram.HistogramLogProcessor -i a.hlog -outputValueUnitRatio 1000 {tag}"
        ));
        let table = ran.exits(0).stdout;
        let figure = |name: &str| -> f64 {
            let after = table.rsplit_once(name).expect(&table).1.trim_start_matches([' ', '=']);
            after.split([',', ']']).next().unwrap().parse().unwrap()
        };
        assert_eq!(measured["counts"]["scheduled"], figure("Total count") as u64);
        for (name, key) in [("#[Mean", "mean"), ("#[Max", "max")] {
            let ratio = figure(name) / measured["latency_us"][key].as_f64().unwrap();
            assert!((ratio - 1.0).abs() < 0.01, "{key} is off by a factor of {ratio}");
        }
    }
}

#[test]
#[ignore = "needs tmux"]
fn the_live_view_redraws_in_place_and_leaves_only_the_report() {
    let shell = Shell::new();
    let tmux = "tmux -u -S socket -f /dev/null";
    let until = |text: &str| {
        let look = format!("{tmux} capture-pane -p -e -S - >screen; grep -q \"{text}\" screen");
        shell
            .run(&format!("timeout 60 sh -c 'until {look}; do sleep 0.1; done'; cat screen"))
            .stdout
    };
    let run =
        "NO_COLOR=1 wbgen --rate 500 --files 50 --warmup 0 --duration 60s; echo exit $?; sleep 5";
    shell.run(&format!("{tmux} new -d -x 80 -y 24 sh -c 'trap : INT; {run}' 2>&-")).exits(0);
    let live = until("measuring .* [2-9] s of");
    shell.run(&format!("{tmux} send-keys C-c")).exits(0);
    let after = until("exit 130");
    shell.run(&format!("{tmux} kill-server"));
    for row in ["measuring", "of 500 calls/s", ", p99 ", "over time"] {
        assert_eq!(live.matches(row).count(), 1, "{live}");
    }
    assert!(after.contains("cancelled") && after.contains("exit 130"), "{after}");
    assert_eq!(after.matches(" of 500 calls/s, mean ").count(), 2, "the answer again: {after}");
    assert!(!after.contains("measuring") && !after.contains("over time"), "{after}");
    assert!(!live.contains('\x1b') && !after.contains('\x1b'), "NO_COLOR is set");
}
