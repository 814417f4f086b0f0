//! Results and evidence outlast whatever comes after the measurement.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::Value;
use wbgen::testing::faulty_server::Faults;

use crate::support::*;
use crate::workloads::{VERSIONS, saved};

/// Each frozen export takes 3 s.
const HALF_OF_LEAVING_IN_TURN: Duration = Duration::from_secs(24);

#[test]
fn a_finished_run_keeps_its_figures_when_it_is_resumed_on_another_tree() {
    let (filer, folder) = (Filer::sound(), tempfile::tempdir().unwrap());
    let path = folder.path().join("a.json");
    let read = || serde_json::from_slice::<Value>(&std::fs::read(&path).unwrap()).unwrap();
    filer.make("data", None);
    filer.make("data/small", Some(4096));
    let load = "--existing data --mix read --rate 1MB/s --warmup 0 --duration 200ms";
    filer.spawn(&format!("{load} --json {}", path.display())).end();
    let before = read();
    filer.make("data/large", Some(1 << 20));
    let (code, _, message) = Running::start(&format!("--resume {}", path.display())).end();
    assert!(matches!(code, Some(0 | 3)), "{message}");
    for key in ["facts", "plan", "trials"] {
        assert_eq!(read()[key], before[key]);
    }
}

#[test]
fn a_comparison_stops_at_the_first_wrong_data() {
    let load = "--verify --mix read:9,write:1 --files 3 --rate max --duration 200ms";
    let result = saved(&Filer::sound(), &format!("compare --factor depth=1,2 --rounds 3 {load}"));
    assert_eq!(result["trials"].as_array().unwrap().len(), 1);
    assert_eq!(result["study"]["outcome"], "invalid");
}

#[test]
fn a_foreign_directory_with_the_name_of_a_file_stays_in_either_version() {
    for version in VERSIONS {
        let filer = Filer::sound();
        saved(&filer, "--mix read --files 5 --file-size 1k --rate 50 --duration 100ms");
        let set = filer.set_path();
        let file =
            filer.paths().into_iter().filter(|it| it.starts_with(&set)).max_by_key(String::len);
        let file = file.unwrap();
        filer.remove(&file);
        filer.make(&file, None);
        filer.make(&format!("{file}/precious"), Some(1));
        let (code, text, message) = filer.spawn(&format!("clean --nfs-version {version}")).end();
        assert!((text + &message).contains(&file) && code == Some(0), "{version}: {message}");
        assert!(filer.paths().contains(&format!("{file}/precious")));
    }
}

#[test]
fn frozen_exports_are_left_side_by_side_after_the_result_is_saved() {
    let (filers, folder) = ([(); 16].map(|()| Filer::sound()), tempfile::tempdir().unwrap());
    let path = folder.path().join("a.json");
    let targets = filers.each_ref().map(|it| it.0.target().to_string()).join(" ");
    let load = "--mix getattr --files 32 --rate 1600 --warmup 0 --duration 60s --timeout 1s";
    let running = Running::start(&format!("{load} --json {} {targets}", path.display()));
    filers[15].await_calls(100);
    filers.iter().for_each(|it| it.set(Faults { frozen: true, ..Faults::default() }));
    running.signal(Signal::TERM);
    let began = Instant::now();
    while !path.exists() {
        assert!(began.elapsed() < HALF_OF_LEAVING_IN_TURN);
        std::thread::sleep(Duration::from_millis(20));
    }
    let first: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    assert_eq!(
        (&first["status"], first["trials"].as_array().unwrap().len()),
        (&"running".into(), 1)
    );
    assert_eq!(running.end().0, Some(130));
    assert!(began.elapsed() < HALF_OF_LEAVING_IN_TURN);
}
