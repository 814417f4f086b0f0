//! The samples are results as this release saves them. Every later one must open them whole.

use serde_json::{Value, json};
use wbgen::cli::result_json::{parse, to_json};
use wbgen::report::{self, Colour, Named};

use crate::shell::Shell;

const SAMPLES: [(&str, &str); 7] = [
    ("surface", "predicted"),
    ("screen", "of the effects on"),
    ("coverage", "alone reaches"),
    ("scale", "2 regions"),
    ("predict", "times"),
    ("compare", "beats"),
    ("measure", "work/s"),
];

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/tests/studies/samples/schema-1-{name}.json",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// The text, the page and the CSV. `None` if the file is refused.
fn reports(bytes: &[u8]) -> Option<[String; 3]> {
    let saved = parse(bytes).ok()?;
    let named = [Named { name: "a".into(), saved: &saved }];
    let csv = String::from_utf8(report::csv(&named)).unwrap();
    Some([report::text(&report::outline(&saved), Colour::Never), report::page(&named), csv])
}

fn is_within(part: &Value, whole: &Value) -> bool {
    match part {
        Value::Object(keys) => keys.iter().all(|(key, value)| is_within(value, &whole[key])),
        Value::Array(items) => items.iter().enumerate().all(|(i, item)| is_within(item, &whole[i])),
        _ => part == whole,
    }
}

#[test]
fn every_saved_study_opens_whole_and_has_every_report() {
    for (name, words) in SAMPLES {
        let bytes = sample(name);
        let value = |bytes: &[u8]| serde_json::from_slice::<Value>(bytes).unwrap();
        assert!(is_within(&value(&bytes), &value(&to_json(&parse(&bytes).unwrap()))), "{name}");
        let [text, page, csv] = reports(&bytes).unwrap();
        assert!(text.contains(words) && page.contains(words), "{text}");
        assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
        assert_eq!(page.contains("<svg"), name != "predict");
        assert!(csv.starts_with("file,label,record,") && csv.lines().count() > 2, "{csv}");
    }
}

/// Of every value, and of an array's first item only.
fn pointers(value: &Value, at: String, found: &mut Vec<String>) {
    match value {
        Value::Object(keys) => {
            keys.iter().for_each(|(key, it)| pointers(it, format!("{at}/{key}"), found))
        }
        Value::Array(items) => {
            items.iter().take(1).for_each(|it| pointers(it, format!("{at}/0"), found))
        }
        _ => {}
    }
    found.push(at);
}

#[test]
fn no_damage_to_a_saved_study_panics() {
    let mut opened = 0;
    for (name, _) in SAMPLES {
        let mut whole: Value = serde_json::from_slice(&sample(name)).unwrap();
        let key = if name == "measure" { "measurement" } else { "study" };
        whole[key]["samples"].as_array_mut().into_iter().for_each(|samples| samples.truncate(4));
        let mut all = Vec::new();
        pointers(&whole[key], format!("/{key}"), &mut all);
        for pointer in all {
            let damages = match whole.pointer(&pointer).unwrap() {
                Value::Array(_) => vec![json!([])],
                Value::Number(number) if number.is_u64() => vec![json!(u64::MAX)],
                Value::Number(_) => vec![json!(-1e308), json!(1e308)],
                _ => Vec::new(),
            };
            for damage in damages {
                let mut damaged = whole.clone();
                *damaged.pointer_mut(&pointer).unwrap() = damage;
                opened += usize::from(reports(damaged.to_string().as_bytes()).is_some());
            }
        }
    }
    assert!(opened > 100, "{opened}");
}

#[test]
fn values_stay_text_in_pages_and_spreadsheets() {
    let shell = Shell::new();
    let flags = "--factor 'x=<b>,=1+1,-5' --command 'echo 1 # $WBGEN_FACTOR_X' --html h --csv c";
    shell.run(&format!("wbgen study surface {flags}")).exits(0);
    assert!(!shell.read("h").contains("<b>") && shell.read("h").contains("&lt;b&gt;"));
    assert!(shell.read("c").contains(",'=1+1\n") && shell.read("c").ends_with(",-5\n"));
}
