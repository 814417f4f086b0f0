//! Hands the targets of `tests/fuzzing/` to libFuzzer.

#[path = "../../tests/fuzzing/targets/mod.rs"]
pub mod targets;

use std::fs;
use std::path::Path;

const PROJECT_DIR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// Puts `seeds` where `cargo fuzz` looks for the target's corpus.
pub fn sow(target: &str, seeds: impl IntoIterator<Item = Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    for (number, seed) in seeds.into_iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
    }
}

#[macro_export]
macro_rules! fuzz {
    ($target:ident) => {
        use $crate::targets::$target::{check, seeds};
        libfuzzer_sys::fuzz_target!(
            init: $crate::sow(stringify!($target), seeds()),
            |input: &[u8]| check(input)
        );
    };
}
