//! Instructions and cache misses for each call, by callgrind, held against those in `counts.json`.
//!
//! `cargo bench --bench engine -- counts [--record] [FILTER]` fails on a loss of 3%. The counts are
//! of the worker's turns alone, without the kernel. They depend on the compiler and on the kind of
//! processor, and not on how busy the machine is.

use std::collections::BTreeMap;
use std::process::{Command, Stdio};

use serde::{Deserialize, Serialize};

use crate::counted_load::{self, SHAPES, VERSIONS};

const RECORD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/engine/counts.json");
const MOST_LOSS: f64 = 0.03;
/// Where the allocator puts things moves the misses by about so many.
const MISSES_SLACK: f64 = 0.2;
/// Fixed, since callgrind would take this machine's.
const CACHES: [&str; 3] = ["--I1=32768,8,64", "--D1=32768,8,64", "--LL=8388608,16,64"];

#[derive(Clone, Copy, Serialize, Deserialize)]
struct PerCall {
    instructions: f64,
    /// Of the first level, for instructions and data.
    cache_misses: f64,
}

fn count(name: &str) -> PerCall {
    let profile = concat!(env!("CARGO_TARGET_TMPDIR"), "/callgrind.").to_string() + name;
    let run = Command::new("valgrind")
        .args(["--tool=callgrind", "--cache-sim=yes", "--toggle-collect=*counted_turn*", "--quiet"])
        .args(CACHES)
        .arg(format!("--callgrind-out-file={profile}"))
        .arg(std::env::current_exe().unwrap())
        .args(["counts", "--inside", name])
        .stderr(Stdio::piped())
        .output()
        .expect("valgrind is installed");
    assert!(run.status.success(), "{name}: {}", String::from_utf8_lossy(&run.stderr));
    let calls: f64 = String::from_utf8_lossy(&run.stdout).trim().parse().unwrap();
    let profile = std::fs::read_to_string(profile).unwrap();
    let words = |start| profile.lines().find_map(|it| it.strip_prefix(start)).unwrap().split(' ');
    let totals: BTreeMap<_, _> = words("events: ").zip(words("totals: ")).collect();
    let per_call = |events: &[&str]| {
        let sum: f64 = events.iter().map(|event| totals[event].parse::<f64>().unwrap()).sum();
        (sum / calls * 100.0).round() / 100.0
    };
    PerCall { instructions: per_call(&["Ir"]), cache_misses: per_call(&["I1mr", "D1mr", "D1mw"]) }
}

pub fn main(words: &[String]) {
    let loads = SHAPES.iter().flat_map(|shape| VERSIONS.map(|version| (shape, version)));
    let mut loads =
        loads.map(|(shape, version)| (format!("{}-{version}", shape.name), shape, version));
    if let [flag, wanted] = words
        && flag == "--inside"
    {
        let (_, shape, version) = loads.find(|(name, ..)| name == wanted).unwrap();
        return println!("{}", counted_load::run(shape, version));
    }
    let is_recording = words.iter().any(|word| word == "--record");
    let filter = words.iter().find(|word| !word.starts_with('-')).map_or("", |word| word);
    let mut recorded: BTreeMap<String, PerCall> =
        serde_json::from_str(&std::fs::read_to_string(RECORD).unwrap()).unwrap();
    let mut has_lost = false;
    println!("{:20}{:>24}{:>24}", "for each call", "instructions (recorded)", "misses (recorded)");
    for (name, ..) in loads.filter(|(name, ..)| name.contains(filter)) {
        let now = count(&name);
        let then = recorded.insert(name.clone(), now).unwrap_or(now);
        let is_loss = now.instructions > then.instructions * (1.0 + MOST_LOSS)
            || now.cache_misses > then.cache_misses * (1.0 + MOST_LOSS) + MISSES_SLACK;
        let instructions = format!("{:.0} ({:.0})", now.instructions, then.instructions);
        let misses = format!("{:.2} ({:.2})", now.cache_misses, then.cache_misses);
        println!("{name:20}{instructions:>24}{misses:>24}{}", if is_loss { "  LOSS" } else { "" });
        has_lost |= is_loss;
    }
    if is_recording {
        std::fs::write(RECORD, serde_json::to_string_pretty(&recorded).unwrap() + "\n").unwrap();
    } else if has_lost {
        std::process::exit(3);
    }
}
