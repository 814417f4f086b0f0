//! Reports of saved results.

use std::collections::{BTreeMap, HashMap};

use base64::Engine;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use serde_json::json;

use crate::shell::{BRIEF, Shell, sample};

pub const AWKWARD_LABEL: &str = "=1+1,\"<img src=x>&amp;'";

#[test]
fn text_fits_80_columns() {
    let shell = Shell::new();
    shell.edit("run.json", "worst.json", |saved| {
        let trial = &mut saved["trials"][0];
        trial["incidents"] =
            json!([{"at_s": 1.5, "kind": "stall", "text": "no reply ".repeat(20)}]);
        for key in ["failed", "retransmitted", "timed_out"] {
            trial["ops"]["readdirplus"]["counts"][key] = json!(123_456_789_012u64);
        }
    });
    let ran = shell.run("wbgen report worst.json peak.json curve.json").exits(0);
    assert!(ran.stdout.lines().all(|line| line.chars().count() <= 80), "{}", ran.stdout);
    ran.prints("incident  at 1.50 s: no reply").prints("mean latency against achieved calls/s");
    shell.run("wbgen report curve.json --trial 2").exits(0).prints("trial 2").prints("cancelled");
}

#[test]
fn a_trial_that_was_cut_short_is_no_load_that_held() {
    let shell = Shell::new();
    for (ending, is_listed) in [("duration", true), ("interrupted", false), ("budget", false)] {
        shell.edit("peak.json", "a.json", |saved| {
            let trial = &mut saved["trials"][0];
            (trial["offered_rate"], trial["ending"]) = (json!(987_654), json!(ending));
            trial["interrupted"] = json!(ending == "interrupted");
        });
        let text = shell.run("wbgen report a.json").exits(0).stdout;
        assert_eq!(text.contains("987,654"), is_listed, "{text}");
    }
}

#[test]
fn a_rating_says_what_was_learnt_and_what_a_short_hold_cannot_have_seen() {
    let shell = Shell::new();
    std::fs::copy(sample("hold"), shell.path("hold.json")).unwrap();
    shell.edit("hold.json", "a.json", |saved| {
        let capacity = &mut saved["peak"]["capacity"];
        capacity["burst"] = json!({"rate": 12000, "length_s": 37});
        capacity["pauses"] = json!([{"trial": 0, "at_s": 1, "length_s": 1.5}]);
        (capacity["lowest_rate"], capacity["highest_rate"]) = (json!(700), json!(900));
    });
    let ran = shell.run("wbgen report a.json").exits(0);
    assert!(ran.stdout.lines().all(|line| line.chars().count() <= 80), "{}", ran.stdout);
    let text = Vec::from_iter(ran.stdout.split_whitespace()).join(" ");
    for words in [
        "a --hold of 1 s is a quick look",
        "calls/s held for 1 s",
        "burst 12,000 calls/s for 37 s",
        "the server itself moved, from 700 calls/s",
        "pauses one of 1.5 s",
        "NFSOPS between",
    ] {
        assert!(text.contains(words), "no {words:?} in {text}");
    }
    assert!(!text.contains("lower the rate"), "{text}");
    shell.run("wbgen report a.json --html a.html").exits(0);
    assert!(shell.read("a.html").contains("Capacity over time"));
}

#[test]
fn a_dry_run_of_a_search_gives_the_size_of_its_set() {
    let shell = Shell::new();
    for (flags, files, grows) in
        [("", "42,000", true), ("--files 10k", "10,000", false), ("--to 2k", "84,000", false)]
    {
        let ran = shell.run(&format!("wbgen curve --dry-run {flags}")).exits(0);
        assert_eq!(ran.prints(&format!("{files} files")).stdout.contains("the set grows"), grows);
    }
}

#[test]
fn csv_holds_the_figures_and_keeps_text_as_text() {
    let shell = Shell::new();
    shell.edit("curve.json", "a.json", |saved| saved["label"] = json!(AWKWARD_LABEL));
    let text = shell.run("wbgen report a.json run.json --csv -").exits(0).stdout;
    let rows: Vec<HashMap<String, String>> =
        csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect();
    assert_eq!(rows[0]["label"], format!("'{AWKWARD_LABEL}"));
    for row in &rows {
        let saved = shell.json(&row["file"]);
        let trial = &saved["trials"][row["trial"].parse::<usize>().unwrap() - 1];
        let measured = if row["op"] == "all" { trial } else { &trial["ops"][&row["op"]] };
        assert_eq!(row["ok"], measured["counts"]["ok"].to_string());
        assert_eq!(row["service_p99_us"].parse::<f64>().unwrap(), measured["service_us"]["p99"]);
    }
    assert_eq!(rows[0]["nfsops"].parse::<f64>().unwrap(), shell.json("a.json")["rating"]["nfsops"]);
    assert_eq!((&*rows[0]["outcome"], &*rows[rows.len() - 1]["nfsops"]), ("ok", ""));
    let trials = shell.json("a.json")["trials"].as_array().unwrap().len() + 1;
    assert_eq!(rows.iter().filter(|row| row["op"] == "all").count(), trials);
}

#[test]
fn data_that_came_after_the_window_is_no_part_of_its_throughput() {
    let shell = Shell::new();
    shell.edit("run.json", "a.json", |saved| {
        // Of its 1,200 calls in 4 s, half were answered in time.
        let trial = &mut saved["trials"][0];
        trial["achieved_rate"] = json!(150);
        trial["ops"]["read"]["bytes"] = json!(80_000_000);
    });
    shell.run("wbgen report a.json").prints("150 calls/s, 10 MB/s read");
    let text = shell.run("wbgen report a.json --csv -").stdout;
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let mut rows = reader.deserialize::<HashMap<String, String>>().map(Result::unwrap);
    let reads = rows.find(|row| row["op"] == "read").unwrap();
    assert!((reads["mb_per_s"].parse::<f64>().unwrap() - 10.0).abs() < 1e-9);
}

#[test]
fn the_hdr_log_holds_the_window_and_no_warm_up() {
    let shell = Shell::new();
    shell.run(&format!("wbgen {BRIEF} --json a.json --hlog a.hlog")).measured();
    let mut counts = BTreeMap::new();
    for entry in IntervalLogIterator::new(shell.read("a.hlog").as_bytes()) {
        let LogEntry::Interval(line) = entry.unwrap() else { continue };
        let bytes = base64::prelude::BASE64_STANDARD.decode(line.encoded_histogram()).unwrap();
        let histogram = Deserializer::new().deserialize::<u64, _>(&mut &*bytes).unwrap();
        *counts.entry(line.tag().map(|tag| tag.to_string())).or_insert(0) += histogram.len();
        assert!(line.start_timestamp().as_millis() >= 199);
    }
    assert_eq!(counts.remove(&None), Some(200));
    assert_eq!(counts.values().sum::<u64>(), 200);
    let reads = &shell.json("a.json")["trials"][0]["ops"]["read"]["counts"]["scheduled"];
    assert_eq!(*reads, counts[&Some("read".into())]);
}

#[test]
fn a_page_has_its_charts_and_refers_to_nothing() {
    let shell = Shell::new();
    let of_trial = ["Latency by percentile", "Latency over time", "Rate over time", "warm-up"];
    for (files, parts) in [
        ("run.json", &["cancelled", "--seed"][..]),
        ("peak.json", &["Latency against throughput", "s path"]),
        ("curve.json", &["Latency against throughput", "NFSOPS"]),
        ("run.json curve.json", &["2 wbgen results"]),
    ] {
        let page = shell.run(&format!("wbgen report {files} --html -")).exits(0).stdout;
        for part in parts.iter().chain(&of_trial) {
            assert!(page.contains(part), "{files} lacks {part}");
        }
        for reference in ["http:", "https:", "<script", "<link", "src=", "url(", "NaN"] {
            assert!(!page.contains(reference), "{files} holds {reference}");
        }
    }
}

#[test]
fn no_line_of_latency_crosses_the_quiet_between_bursts() {
    let shell = Shell::new();
    for (arrival, has_line) in [("uniform", true), ("on:100ms,off:100ms", false)] {
        let page = shell.run(&format!("wbgen {BRIEF} --arrival {arrival} --html -")).measured();
        let chart = page.stdout.split("<figure>").find(|it| it.contains("Latency over time"));
        assert_eq!(chart.unwrap().contains("<circle"), !has_line, "{arrival}");
    }
}

#[test]
fn the_page_s_command_is_the_one_that_a_shell_reads_back() {
    let shell = Shell::new();
    let label = "it's $(a) `b` \"c\"";
    shell.edit("run.json", "a.json", |saved| {
        saved["argv"] = json!(["/opt/wbgen", "--rate", "5", "--label", label]);
        saved["plan"]["setup"]["target"] =
            json!({"hosts": ["::1", "a.invalid"], "export": "/x y?"});
        saved["plan"]["setup"]["nfs_port"] = json!(7);
    });
    let page = shell.run("wbgen report a.json --html -").exits(0).stdout;
    let (command, _) = page.split_once("<pre>").unwrap().1.split_once("</pre>").unwrap();
    let command = html_escape::decode_html_entities(command);
    let again = shell.run(&format!("{command} --dry-run --json -")).exits(0).json();
    assert_eq!(again["label"], label);
    for path in ["/seed", "/plan/setup/target", "/plan/setup/nfs_port"] {
        assert_eq!(again.pointer(path), shell.json("a.json").pointer(path));
    }
}

#[test]
fn the_figures_of_an_overlaid_search_are_those_of_one_trial_that_held() {
    let shell = Shell::new();
    shell.edit("peak.json", "a.json", |saved| saved["peak"]["rate"] = json!(1111));
    let search = shell.json("a.json");
    let text = shell.run("wbgen report a.json run.json").exits(0).stdout;
    let row = text.lines().find(|line| line.starts_with("a.json")).unwrap().replace(',', "");
    let shown: Vec<f64> = row.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let is_shown = |trial: &serde_json::Value| {
        let [mean, p99] =
            ["mean", "p99"].map(|key| trial["latency_us"][key].as_f64().unwrap() / 1e3);
        let own = [trial["achieved_rate"].as_f64().unwrap(), mean, p99];
        trial["verdict"] == "ok"
            && own.iter().zip(&shown).all(|(own, shown)| (own / shown - 1.0).abs() < 0.01)
    };
    assert!(shown.len() == 4 && search["trials"].as_array().unwrap().iter().any(is_shown), "{row}");
}
