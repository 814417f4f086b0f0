//! Reads the files of `src`.

use std::fs;
use std::path::{Path, PathBuf};

/// The library's files without its tests: each one's path inside `src`, and its text.
pub fn product_files() -> Vec<(PathBuf, String)> {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files = rust_files(&src);
    assert!(files.len() > 50);
    let is_test = |path: &Path| path.iter().any(|part| part == "tests" || part == "tests.rs");
    let paths = files.iter().map(|file| file.strip_prefix(&src).unwrap());
    let paths = paths.filter(|&path| !is_test(path) && path != "main.rs");
    paths.map(|path| (path.into(), fs::read_to_string(src.join(path)).unwrap())).collect()
}

fn rust_files(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

/// The words and the signs of the code, without comments, strings and unit tests.
pub fn tokens(source: &str) -> Vec<&str> {
    let mut rest = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut tokens = Vec::new();
    while let Some(first) = rest.chars().next() {
        let after = |from: usize, end: &str| rest[from..].find(end).map(|at| from + at + end.len());
        let skipped = match first {
            '/' if rest.starts_with("//") => after(0, "\n").or(Some(rest.len())),
            'r' if rest.starts_with("r#\"") => after(3, "\"#"),
            '\'' => ["'\"'", "'\\\"'"].iter().find(|c| rest.starts_with(**c)).map(|c| c.len()),
            '"' => Some(string_bytes(rest)),
            _ => first.is_whitespace().then_some(first.len_utf8()),
        };
        let word = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
        let (token, after) = rest.split_at(skipped.unwrap_or(word.max(first.len_utf8())));
        tokens.extend(skipped.is_none().then_some(token));
        rest = after;
    }
    tokens
}

fn string_bytes(text: &str) -> usize {
    let mut escaped = true;
    let end = text.find(|c| {
        let ends = c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        ends
    });
    end.map_or(text.len(), |end| end + 1)
}
