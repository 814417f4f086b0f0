//! Workload descriptions: presets, files, overrides, imports and written data.

mod blends;
mod command;
mod counters;
mod descriptions;
mod distributions;
mod encodings;
mod other_systems;
mod payload;
mod presets;
mod unusual_counters;
mod verifying;
mod version_4;

use wbgen::data::{Op, PerOp};
use wbgen::workload::{Imported, Input, Workload};

fn sample(name: &str) -> String {
    let path = format!("{}/tests/workloads/samples/{name}", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path).unwrap()
}

fn input(bytes: &(impl AsRef<[u8]> + ?Sized)) -> Input<'_> {
    Input { name: "sample", bytes: bytes.as_ref() }
}

fn import(bytes: impl AsRef<[u8]>) -> Result<Imported, String> {
    Imported::from_file(input(&bytes), None, None).map_err(|failure| failure.to_string())
}

/// The figures of version 3's procedures, which must be all that there are.
fn of_version_3<T: Copy + Default + PartialEq>(figures: PerOp<T>) -> [T; 22] {
    let (of_3, rest) = figures.as_slice().split_at(Op::NFS3.len());
    assert!(rest.iter().all(|figure| *figure == T::default()));
    of_3.try_into().unwrap()
}

fn between(earlier: &str, later: &str) -> Result<Imported, String> {
    Imported::from_file(input(later), Some(input(earlier)), None).map_err(|f| f.to_string())
}

fn pick(text: &str, name: &str) -> Result<Imported, String> {
    Imported::from_file(input(text), None, Some(name)).map_err(|f| f.to_string())
}

fn spec97_with(key: &str, value: &str) -> Result<Workload, String> {
    let mut workload = Workload::preset("spec97").unwrap();
    workload.set(key, value).map(|()| workload).map_err(|failure| failure.to_string())
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, String>, words: &[&str]) {
    let message = outcome.unwrap_err();
    assert!(words.iter().all(|word| message.contains(word)), "{words:?} not in: {message}");
}
