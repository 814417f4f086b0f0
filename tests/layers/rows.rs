//! Holds the modules to their rows, as `docs/architecture.md` gives them.

use std::path::Path;

use crate::source::{product_files, tokens};

/// From the top. A module imports only from rows below its own, and anything may use `data`.
const ROWS: &[&[&str]] = &[
    &["cli", "testing"],
    &["report"],
    &["study"],
    &["control", "rig"],
    &["engine", "server"],
    &["workload", "net"],
    &["proto", "stats", "data", "sys"],
];
const MAY_BE_UNSAFE: &[&str] = &["net", "sys"];
/// These take the time as an argument, and reach the world only through what they are handed.
const PURE: &[&str] = &["engine", "control", "proto", "stats", "study"];
const IMPURE_WORDS: &[&str] = &[
    "Instant",
    "SystemTime",
    "UNIX_EPOCH",
    "TcpStream",
    "TcpListener",
    "UdpSocket",
    "libc",
    "rustix",
    "socket2",
    "mio",
    "io_uring",
    "println",
    "eprintln",
];
const IMPURE_STD: &[&str] = &["thread", "fs", "process", "env"];
const MAX_FILE_LINES: usize = 500;

/// The first names after each `root::`, looking into braces: `a` and `c` in `root::{a::b, c}`.
fn names_under<'a>(root: &[&str], tokens: &[&'a str]) -> Vec<&'a str> {
    let prefix: Vec<_> = root.iter().flat_map(|&name| [name, ":", ":"]).collect();
    let mut names = Vec::new();
    for at in (0..tokens.len()).filter(|&at| tokens[at..].starts_with(&prefix)) {
        let mut depth = 0;
        for pair in tokens[at + prefix.len() - 1..].windows(2) {
            match pair[1] {
                "{" => depth += 1,
                "}" => depth -= 1,
                name if depth == 0 || depth == 1 && matches!(pair[0], "{" | ",") => {
                    names.push(name)
                }
                _ => {}
            }
            if depth == 0 {
                break;
            }
        }
    }
    names
}

fn row(module: &str) -> Option<usize> {
    ROWS.iter().position(|row| row.contains(&module))
}

/// `path` starts inside `src`.
fn offences(path: &Path, source: &str) -> Vec<String> {
    let module = path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
    let Some(own_row) = row(module) else { return vec!["is in no row".into()] };
    let (tokens, mut offences) = (tokens(source), Vec::new());
    let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
    for root in [vec!["crate"], vec!["super"; depth]] {
        for used in names_under(&root, &tokens) {
            let allowed = used == module || used == "data" || row(used).is_none_or(|r| r > own_row);
            let allowed = allowed && (module, used) != ("workload", "proto");
            offences.extend((!allowed).then(|| format!("imports {used}")));
        }
    }
    if !MAY_BE_UNSAFE.contains(&module)
        && tokens.iter().any(|t| ["unsafe", "unsafe_code"].contains(t))
    {
        offences.push("is unsafe".into());
    }
    if PURE.contains(&module) {
        let words = tokens.iter().copied().filter(|token| IMPURE_WORDS.contains(token));
        let of_std = names_under(&["std"], &tokens).into_iter().filter(|n| IMPURE_STD.contains(n));
        offences.extend(words.chain(of_std).map(|name| format!("uses {name}")));
    }
    if source.lines().count() > MAX_FILE_LINES {
        offences.push(format!("has more than {MAX_FILE_LINES} lines"));
    }
    offences
}

#[test]
fn every_module_keeps_to_its_row() {
    let mut all = Vec::new();
    for (path, source) in product_files().iter().filter(|(path, _)| path != "lib.rs") {
        all.extend(offences(path, source).iter().map(|it| format!("{} {it}", path.display())));
    }
    assert!(all.is_empty(), "{}", all.join("\n"));
}

#[test]
fn each_kind_of_offence_is_seen() {
    for (path, source, expected) in [
        ("net/a.rs", "use crate::{data::{Op, cli}, engine::X};", &["imports engine"][..]),
        ("net/a.rs", "fn f() { crate::workload::g('\"'); unsafe {} }", &["imports workload"]),
        ("net/a.rs", "use super::super::rig;", &["imports rig"]),
        ("net/mod.rs", "use super::cli::X;", &["imports cli"]),
        ("cli/a.rs", "use crate::testing::simulation;", &["imports testing"]),
        ("stats/a.rs", "use crate::{data, proto};", &["imports proto"]),
        ("rig/a.rs", "#[allow(unsafe_code)]", &["is unsafe"]),
        ("engine/a.rs", "use std::{thread, time::Instant};", &["uses Instant", "uses thread"]),
        ("engine/a.rs", "// crate::cli\nconst A: &str = \"\\\" unsafe Instant\";", &[]),
        ("new/mod.rs", "", &["is in no row"]),
        ("cli/a.rs", &"\n".repeat(501), &["has more than 500 lines"]),
    ] {
        assert_eq!(offences(Path::new(path), source), expected, "{source}");
    }
}
