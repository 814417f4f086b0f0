//! Saved results, through to every report.
//!
//! An input that starts with a small byte is a list of edits to a sound result, so that it gets
//! past the JSON syntax and the histograms' compression. Any other is the file itself.

use std::io::{Read, Write};
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};
use wbgen::cli::result_json;
use wbgen::report::{self, Colour, Named};

use super::inputs::files_in;

static SOUND: LazyLock<Vec<Value>> = LazyLock::new(|| {
    sound_files().iter().map(|file| serde_json::from_slice(file).unwrap()).collect()
});

pub fn check(input: &[u8]) {
    match input {
        [which @ 0..32, edits @ ..] => report_on(&edited(*which, edits)),
        file => report_on(file),
    }
}

fn sound_files() -> Vec<Vec<u8>> {
    ["tests/fuzzing/seeds", "tests/studies/samples"].map(files_in).concat()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let edits = (0..=255).step_by(8).map(|byte| vec![byte / 8, 0, byte, byte / 8, 1]);
    sound_files().into_iter().chain(edits).collect()
}

fn report_on(file: &[u8]) {
    let Ok(saved) = result_json::parse(file) else { return };
    let named = |name: &str| Named { name: name.into(), saved: &saved };
    let both = [named("a"), named("b")];
    let mut blocks = report::outlines(&both).concat();
    blocks.extend(report::trial_outline(&saved, 1).unwrap_or_default());
    let text = report::text(&blocks, Colour::Never);
    assert!(!text.contains(|c: char| c.is_control() && c != '\n'));
    assert!(!report::page(&both[..1]).contains("<script>x"));
    report::csv(&both[..1]);
    report::hlog(&saved);
}

fn edited(which: u8, edits: &[u8]) -> Vec<u8> {
    let mut result = SOUND[usize::from(which) % SOUND.len()].clone();
    let mut places = Vec::new();
    collect_places(&result, String::new(), &mut places);
    for &[high, low, how, detail] in edits.as_chunks().0.iter().take(32) {
        let place = &places[usize::from(u16::from_be_bytes([high, low])) % places.len()];
        if let Some(value) = result.pointer_mut(place) {
            *value = changed(value, place, how, detail);
        }
    }
    serde_json::to_vec(&result).unwrap()
}

fn collect_places(value: &Value, place: String, places: &mut Vec<String>) {
    let mut below = |key: &str, value| collect_places(value, format!("{place}/{key}"), places);
    match value {
        Value::Object(map) => map.iter().for_each(|(key, value)| below(key, value)),
        Value::Array(all) => (0..all.len()).for_each(|at| below(&at.to_string(), &all[at])),
        _ => {}
    }
    places.push(place);
}

fn changed(value: &Value, place: &str, how: u8, detail: u8) -> Value {
    let power = 10f64.powi(i32::from(detail as i8) * 308 / 128);
    match (value, how % 8) {
        (Value::String(hdr), _) if place.ends_with("/hdr") => {
            json!(with_byte_changed(hdr, how.into(), detail))
        }
        (_, 0) => Value::Null,
        (Value::Bool(was), _) => json!(!was),
        (Value::Number(_), 1) => json!(detail),
        (Value::Number(_), 2) => json!(power),
        (Value::Number(_), 3) => json!(-power),
        (Value::Number(_), _) => json!(u64::MAX >> (detail % 64)),
        (Value::String(_), 1..4) => {
            let words = ["", "peak", "curve", "clean", "failed", "running", "invalid", "udp"];
            json!(words[usize::from(detail) % words.len()])
        }
        (Value::String(_) | Value::Null, 4..) => {
            json!("\x1b[2J\r<script>x日本 ".repeat(usize::from(detail % 16)))
        }
        (Value::Array(all), _) => {
            all.iter().cycle().take(usize::from(detail % 4)).cloned().collect()
        }
        (Value::Object(_), _) => json!({}),
        _ => json!(detail),
    }
}

/// Changes a byte under the base64 and the compression.
fn with_byte_changed(hdr: &str, at: usize, byte: u8) -> Option<String> {
    let wrapped = BASE64.decode(hdr).ok()?;
    let (wrapper, compressed) = wrapped.split_at_checked(8)?;
    let mut plain = Vec::new();
    flate2::read::ZlibDecoder::new(compressed).read_to_end(&mut plain).ok()?;
    let at = at.checked_rem(plain.len())?;
    plain[at] = byte;
    let mut deflater = flate2::write::ZlibEncoder::new(wrapper.to_vec(), Default::default());
    deflater.write_all(&plain).ok()?;
    Some(BASE64.encode(deflater.finish().ok()?))
}
