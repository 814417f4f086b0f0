//! Beside two Ganesha nodes with one export, as `scripts/with-ganesha-nodes` starts them.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::*;

const NODES: [&str; 2] = ["192.0.2.11", "192.0.2.12"];

/// Runs a load, and returns what each node has logged of it: every call's procedure and arguments.
fn logged_load(flags: &str) -> (Ran, [Vec<(String, String)>; 2]) {
    let read = |node| {
        let log = std::fs::read(format!("{}/{node}.log", from_script("SCRATCH_DIR"))).unwrap();
        let call = |line: &str| {
            let call = line.split_once("Calling NFS3_").or(line.split_once("Calling NFS_"))?.1;
            let (procedure, arguments) = call.split_once(' ').unwrap_or((call, ""));
            Some((procedure.to_lowercase(), arguments.to_owned()))
        };
        String::from_utf8_lossy(&log).lines().filter_map(call).collect::<Vec<_>>()
    };
    repeat_if_disturbed(|| {
        let before = NODES.map(|node| read(node).len());
        let ran = wbgen(&format!("{} {LIGHT_LOAD} {flags}", from_script("WBGEN_TARGET")));
        only_listings_raced(&ran)?;
        // A node that is held up gets copies of its calls, and logs none that it answers from its cache.
        if ran.count("retransmitted") > 0 {
            return Err(Disturbance(ran.trial()["counts"].to_string()));
        }
        Ok((ran, [0, 1].map(|node| read(NODES[node]).split_off(before[node]))))
    })
}

/// Ganesha looks up each name that it lists, and fails the listing if the name has gone since it read
/// the directory. The nodes share no lock, so now and then the other one has just removed it.
#[track_caller]
fn only_listings_raced(ran: &Ran) -> Result<(), Disturbance> {
    let trial = ran.trial();
    let count = |op, name| trial["ops"][op]["counts"][name].as_u64().unwrap_or(0);
    let failed = |op| count(op, "failed") - count(op, "jukebox");
    let raced = failed("readdir") + failed("readdirplus");
    let errors = &trial["errors"];
    assert_eq!(errors["NFS3ERR_NOENT"].as_u64().unwrap_or(0), raced, "{errors}");
    every_call_succeeded_but(trial, raced)?;
    assert!(raced * 100 < ran.count("ok"), "{errors}");
    Ok(())
}

#[test]
#[ignore = "scripts/test runs it"]
fn two_nodes_take_one_load_and_count_the_same_calls() {
    for flags in ["--mix spec97", "--mix spec97 --transport udp", "--mix mail"] {
        // The trial's counts do not show the copies of set-up's calls.
        repeat_if_the_host_paused(|| {
            let (ran, logs) = logged_load(&format!("{flags} --dir counted --cleanup"));
            let mut counted = Calls::new();
            for (procedure, _) in logs.concat() {
                *counted.entry(procedure).or_default() += 1;
            }
            assert_eq!(counted, ran.calls(), "{flags}");
            let rows = ran.trial()["addresses"].as_array().unwrap();
            assert_eq!((rows.len(), &ran.trial()["final_commit"]["files_left"]), (2, &0.into()));
            for (row, log) in rows.iter().zip(&logs) {
                let ok = row["counts"]["ok"].as_u64().unwrap();
                assert!(ok > 300 && log.len() as u64 >= ok, "{row}");
            }
        });
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn check_has_no_advice_and_the_run_is_ok() {
    assert_eq!(check_then_run(&format!("{} --dir checked", from_script("WBGEN_TARGET"))), "");
}

#[test]
#[ignore = "scripts/test runs it"]
fn a_file_stays_on_one_node_and_ends_committed() {
    let flags = "--mix read:3,write:6,commit:1 --set write.stable=0% --dir homes --fill sparse";
    let (_, logs) = logged_load(flags);
    let (mut nodes_by_file, mut uncommitted) = (BTreeMap::<_, BTreeSet<_>>::new(), BTreeSet::new());
    for (node, log) in logs.iter().enumerate() {
        for (procedure, arguments) in
            log.iter().filter(|(it, _)| ["read", "write", "commit"].contains(&&**it))
        {
            let handle = arguments.split(' ').find(|word| word.starts_with("0x")).unwrap();
            nodes_by_file.entry(handle).or_default().insert(node);
            match &**procedure {
                "write" if arguments.contains("UNSTABLE") => _ = uncommitted.insert(handle),
                "commit" => _ = uncommitted.remove(handle),
                _ => {}
            }
        }
        assert!(log.iter().filter(|(_, arguments)| arguments.contains("UNSTABLE")).count() > 100);
    }
    let hopping = nodes_by_file.values().filter(|nodes| nodes.len() > 1).count();
    assert_eq!((hopping, uncommitted.len()), (0, 0), "of {} files", nodes_by_file.len());
}

#[test]
#[ignore = "scripts/test runs it"]
fn one_worker_loads_64_exports_over_one_connection_to_each_node() {
    let volumes = (0..64)
        .map(|number| (NODES[number % 2], format!("{}/v{number}", from_script("EXPORT_DIR"))));
    let line = |(node, path)| {
        std::fs::create_dir(&path).unwrap();
        format!("{node}:{path}\n")
    };
    let list = format!("{}/volumes.txt", from_script("SCRATCH_DIR"));
    std::fs::write(&list, volumes.map(line).collect::<String>()).unwrap();
    let load = "--mix mail --rate 640 --duration 2s --warmup 0 --files 256 --timeout 30s";
    let ran = flawless(&format!("--targets {list} {load} --threads 1 --cleanup"));
    let rows = ran.trial()["exports"].as_array().unwrap();
    assert!(rows.iter().map(|row| row["counts"]["ok"].as_u64()).eq([Some(20); 64]), "{rows:?}");
    assert_eq!(ran.trial()["connections"], 2);
    assert_eq!(sh("find \"$EXPORT_DIR\"/v* -mindepth 1"), "");
}
