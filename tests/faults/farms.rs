//! `--clients` on a server that will not have them all.

use wbgen::testing::faulty_server::Faults;

use crate::support::*;

const LOAD: &str = "--mix getattr:1 --files 10 --rate 1000 --duration 1s --warmup 0 --threads 1";

#[test]
fn clients_beyond_the_servers_connections_are_counted_and_the_trial_is_not_ok() {
    let filer = Filer::with(Faults { max_connections: Some(40), ..Faults::default() });
    let (code, json, text) =
        filer.spawn(&format!("{LOAD} --clients 50 --timeout 1s --json -")).end();
    assert_eq!(code, Some(3), "{text}");
    let result: serde_json::Value = serde_json::from_str(&json).unwrap();
    let farm = &result["trials"][0]["clients"];
    assert!((10..=14).contains(&farm["dropped"].as_u64().unwrap()), "{farm}");
    assert_eq!(farm["worst"][0]["failed"], farm["worst"][0]["calls"]);
}

#[test]
fn clients_that_get_no_session_are_counted_and_the_others_leave() {
    let filer = Filer::with(Faults { max_sessions: Some(40), ..Faults::default() });
    let (code, _, text) = filer.spawn(&format!("{LOAD} --clients 50 --nfs-version 4.1")).end();
    assert!(code == Some(1) && text.contains("of a worker's 50 clients got no session"), "{text}");
    assert_eq!(filer.0.core().census().now.sessions, 0);
}
