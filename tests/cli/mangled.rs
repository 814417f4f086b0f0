//! Saved results that are old, foreign or damaged.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};
use wbgen::cli::result_json;
use wbgen::report::{self, Colour, Named};

use crate::shell::{Shell, sample};

fn sample_json(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(sample(name)).unwrap()).unwrap()
}

/// The path of every value inside `value`, looking at the two ends of each array.
fn pointers(value: &Value, at: &str, found: &mut Vec<String>) {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(map) => map.iter().map(|(key, child)| (key.clone(), child)).collect(),
        Value::Array(list) => {
            let ends = list.iter().enumerate().filter(|(n, _)| *n == 0 || n + 1 == list.len());
            ends.map(|(n, child)| (n.to_string(), child)).collect()
        }
        _ => Vec::new(),
    };
    for (key, child) in children {
        found.push(format!("{at}/{key}"));
        pointers(child, &format!("{at}/{key}"), found);
    }
}

#[test]
fn results_of_schema_1_open_whole() {
    for name in ["run", "peak", "curve", "hold"] {
        let (first, mut paths) = (sample_json(name), Vec::new());
        let saved = result_json::load(&sample(name)).unwrap();
        let again: Value = serde_json::from_slice(&result_json::to_json(&saved)).unwrap();
        pointers(&first, "", &mut paths);
        // Another deflate library may pack the same histogram into other bytes.
        for path in paths.iter().filter(|path| !path.ends_with("/hdr")) {
            let value = first.pointer(path).unwrap();
            assert!(
                value.is_object() || value.is_array() || again.pointer(path) == Some(value),
                "{path}"
            );
        }
        for trial in &saved.trials {
            assert_eq!(
                wbgen::data::Summary::from(&trial.all.histograms.latency),
                trial.all.latency_us
            );
        }
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_the_cause() {
    let shell = Shell::new();
    shell.edit("run.json", "newer.json", |saved| *saved = json!({"schema": 2, "trials": "other"}));
    shell.edit("run.json", "untimed.json", |saved| saved["started"] = json!("2026-01-01 at nine"));
    shell.edit("run.json", "edited.json", |saved| {
        saved["trials"][0]["histograms"]["lag"]["count"] = json!(1)
    });
    shell
        .run("head -c 5000 run.json >cut.json; echo {} >other.json; truncate -s 2G huge.json")
        .exits(0);
    for (file, hint) in [
        ("newer.json", "newer wbgen"),
        ("edited.json", "`count` differs"),
        ("untimed.json", "no RFC 3339 time"),
        ("cut.json", "damaged"),
        ("other.json", "not a wbgen result"),
        ("huge.json", "over 1.00 GiB"),
        ("absent.json", "No such file"),
        ("/dev/zero", "not a wbgen result"),
        ("/dev/null", "not a wbgen result"),
        (".", "directory"),
    ] {
        shell.run(&format!("wbgen report {file}")).exits(1).says(file).says(hint);
        shell.run(&format!("wbgen --resume {file}")).exits(1).says(hint);
    }
}

#[test]
fn a_result_survives_other_tools() {
    let shell = Shell::new();
    let expected = shell.run("wbgen report - <run.json").exits(0).stdout;
    let pretty = format!("\u{feff}{:#}", sample_json("run")).replace('\n', "\r\n");
    let utf16 = pretty.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [pretty.clone().into_bytes(), utf16] {
        std::fs::write(shell.path("a.json"), bytes).unwrap();
        assert_eq!(shell.run("wbgen report a.json").exits(0).stdout, expected);
    }
}

/// A value of the same type as `value`, so that it gets past the parser.
fn odd(value: &Value, random: &mut Xoshiro256PlusPlus) -> Value {
    let choices = match value {
        Value::Number(number) if number.is_f64() => json!([0, -1, 1e-308, 1e18, 1.7e308, -1.7e308]),
        Value::Number(_) => json!([0, 1, 255, u32::MAX, u64::MAX]),
        Value::String(_) => json!(["", "\u{1b}[2J\n<b>", "界".repeat(200), "9999-12-31T23:59:59Z"]),
        Value::Array(_) => json!([[]]),
        Value::Object(_) => json!([{}, null]),
        Value::Bool(_) | Value::Null => json!([true, false, null, 0]),
    };
    choices.as_array().unwrap().choose(random).unwrap().clone()
}

/// Keeps a few trials, operations and stretches, so that each round is quick.
fn shrunk(mut saved: Value) -> Value {
    for trial in saved["trials"].as_array_mut().unwrap() {
        trial["timeline"].as_array_mut().unwrap().truncate(2);
        trial["ops"].as_object_mut().unwrap().retain(|op, _| op == "read");
    }
    saved["trials"].as_array_mut().unwrap().retain(|trial| trial["purpose"] != "ramp");
    saved.pointer_mut("/peak/capacity/soak_trials/0").into_iter().for_each(|at| *at = json!(0));
    saved["trials"].as_array_mut().unwrap().truncate(3);
    saved
}

#[test]
fn no_mangled_result_panics_a_report() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let mut reported = 0;
    for sound in ["run", "peak", "curve", "hold"].map(sample_json).map(shrunk) {
        let mut paths = Vec::new();
        pointers(&sound, "", &mut paths);
        paths.retain(|path| !path.contains("/histograms/") && !path.contains("/latency/"));
        for _ in 0..120 {
            let mut mangled = sound.clone();
            for _ in 0..random.random_range(1..12) {
                if let Some(value) = mangled.pointer_mut(paths.choose(random).unwrap()) {
                    *value = odd(value, random);
                }
            }
            let Ok(saved) = result_json::parse(mangled.to_string().as_bytes()) else { continue };
            let results = [0, 1].map(|n| Named { name: n.to_string(), saved: &saved });
            let text = report::text(&report::outlines(&results).concat(), Colour::Never);
            assert!(!text.contains('\x1b'));
            assert!(!report::page(&results).contains("\n<b>"));
            assert!(
                !report::csv(&results).contains(&0x1b) && !report::hlog(&saved).contains(&0x1b)
            );
            reported += 1;
        }
    }
    assert!(reported >= 60, "only {reported} got past the parser");
}
