//! Real load from ranks that are threads.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use wbgen::data::*;
use wbgen::proto::nfs3::Status as NfsStatus;
use wbgen::rig::mpi::{MpiRig, PeerRules};
use wbgen::rig::{self, Interrupt, RigLifecycle, Silent};
use wbgen::testing::faulty_server::{ErrorRule, Faults, FaultyServer};

use crate::disturbances::repeat_if_the_host_paused;
use crate::ranks::*;

/// Does something as each interval comes, in a load that would last for an hour.
struct Each<F>(F, Vec<u64>);

impl<F: FnMut() -> Flow> Observer for Each<F> {
    fn interval(&mut self, interval: Interval) -> Flow {
        assert_eq!(interval.start_ns, self.1.len() as u64 * 100_000_000);
        self.1.push(interval.total().counts.resolved());
        self.0()
    }

    fn progress(&mut self, _progress: &Progress) -> Flow {
        Flow::Continue
    }
}

fn endless(rig: &mut MpiRig, each: impl FnMut() -> Flow) -> Result<TrialEnd, Failure> {
    let grid = Grid { interval_ns: 100_000_000, anchor_ns: 0 };
    let load = Load::new(uniform(1000.0), grid, 3_600_000_000_000, 1);
    let mut observer = Each(each, Vec::new());
    let end = rig.run(&load, &mut observer)?;
    assert!(
        !observer.1.is_empty() && observer.1.iter().all(|&calls| calls == 100),
        "{:?}",
        observer.1
    );
    Ok(end)
}

#[test]
fn each_rank_has_an_exact_share_and_a_plain_clean_removes_all_their_files() {
    repeat_if_the_host_paused(|| {
        let server = FaultyServer::start(Faults::default()).unwrap();
        let setup = against(&server);
        // With seven, some records pass through a rank on their way.
        let trial =
            Launch::of(7).run(|it| for_a_while(&mut it.open(&setup, "spec97")?, uniform(1000.0)));
        let trial = trial.unwrap();
        let counts = trial.all.counts;
        assert_eq!((counts.scheduled, counts.ok, trial.files, trial.threads), (400, 400, 100, 7));
        let ranks = trial.rows.of(Dimension::Rank);
        let shares: Vec<u64> = ranks.iter().map(|row| row.counts.ok).collect();
        assert_eq!(shares, [57, 57, 58, 57, 57, 57, 57]);
        assert_eq!(BTreeSet::from_iter(ranks.iter().map(|row| rank_facts(row).seed)).len(), 7);
        assert!(ranks[1..].iter().all(|row| rank_facts(row).skew_us > 0.0));
        let (cleaned, _) = rig::clean(&setup, Arc::new(Silent), Interrupt::default()).unwrap();
        assert!(cleaned.files >= 100 && cleaned.left_alone.is_empty(), "{cleaned:?}");
    });
}

#[test]
fn rigs_follow_one_another_and_may_be_open_together() {
    repeat_if_the_host_paused(|| {
        let outcome = Launch::of(2).run(|it| {
            let (mut first, mut second) =
                (it.open(&files(10), "getattr:1")?, it.open(&files(6), "read:1")?);
            assert_eq!(for_a_while(&mut first, uniform(100.0))?.ops[&Op::Getattr].counts.ok, 40);
            assert_eq!(for_a_while(&mut second, Pace::Closed { depth: 3 })?.files, 6);
            assert!(for_a_while(&mut second, Pace::Closed { depth: 1 }).is_err());
            assert_eq!((first.calls().calls[Op::Read], first.clean()?.left_alone.len()), (0, 0));
            assert_eq!(for_a_while(&mut first, uniform(100.0))?.all.counts.ok, 40);
            drop((first, second));
            for_a_while(&mut it.open(&Setup::default(), "null")?, uniform(100.0))
        });
        assert_eq!(outcome.unwrap().all.counts.ok, 40);
    });
}

#[test]
fn a_stop_ends_every_rank_at_one_boundary_even_if_one_hears_late() {
    let tamper: Tamper = |bytes| {
        if bytes.starts_with(b"o{\"EndBy") {
            thread::sleep(Duration::from_millis(400));
        }
        Some(bytes)
    };
    let end = Launch { tamper, ..Launch::of(3) }
        .run(|it| endless(&mut it.open(&files(30), "getattr:1")?, || Flow::Stop));
    assert!(!end.unwrap().interrupted);
}

#[test]
fn a_signal_to_one_rank_interrupts_all() {
    let launch = Launch::of(3);
    let signal = || {
        launch.signal.raise();
        Flow::Continue
    };
    let end = launch.run(|it| endless(&mut it.open(&files(30), "getattr:1")?, signal));
    assert!(end.unwrap().interrupted);
}

#[test]
fn a_lost_folder_ends_every_rank() {
    let server = FaultyServer::start(Faults::default()).unwrap();
    let end = Launch::of(2).run(|it| {
        endless(&mut it.open(&against(&server), "getattr:1")?, || {
            server.lock().faults.errors = vec![ErrorRule::always(&[Op::Lookup], NfsStatus::NOENT)];
            Flow::Continue
        })
    });
    assert!(end.unwrap().incidents.has(IncidentKind::FolderLost));
}

#[test]
fn an_error_on_one_rank_ends_all_and_names_it() {
    let elsewhere: Tamper = |bytes| {
        Some(String::from_utf8(bytes).unwrap().replace("\"dir\":\"wbgen\"", "\"dir\":\"x\"").into())
    };
    let unprepared: Tamper = |bytes| {
        let text = String::from_utf8(bytes).unwrap();
        let Some((before, job)) = text.split_once("\"Prepare\":") else { return Some(text.into()) };
        let mut loads = serde_json::Deserializer::from_str(job).into_iter::<Load>();
        let pace = serde_json::to_string(&loads.next().unwrap().unwrap().pace).unwrap();
        Some(format!("{before}\"Claim\":{pace}{}", &job[loads.byte_offset()..]).into())
    };
    // One fails while the others build, and one while they wait for the start.
    for (tamper, words) in [(elsewhere, "is not on the export"), (unprepared, "out of turn")] {
        let end = Launch { tamper, ..Launch::of(3) }
            .run(|it| endless(&mut it.open(&files(30), "getattr:1")?, || Flow::Continue));
        let message = end.unwrap_err().to_string();
        assert!(message.starts_with("rank 2 on ") && message.contains(words), "{message}");
    }
}

#[test]
fn a_rank_that_falls_silent_is_given_up() {
    let rules = PeerRules { max_silence: Duration::from_secs(3), ..PeerRules::DEFAULT };
    let tamper: Tamper = |bytes| Some(bytes).filter(|bytes| !bytes.starts_with(b"o\"Ping"));
    let end = Launch { rules, tamper, ..Launch::of(2) }
        .run(|it| endless(&mut it.open(&files(30), "getattr:1")?, || Flow::Continue));
    let message = end.unwrap_err().to_string();
    assert!(message.starts_with("rank 1 on ") && message.contains("silent for 3 s"), "{message}");
}

#[test]
fn another_version_is_refused() {
    let refusal = Launch { last_version: "wbgen 99.0.0", ..Launch::of(3) }.run(|_| Ok(()));
    let message = refusal.unwrap_err().to_string();
    assert!(
        message.starts_with("rank 2 on ") && message.contains("runs wbgen 99.0.0"),
        "{message}"
    );
}

#[test]
fn the_rows_by_address_and_the_final_commit_cover_all_ranks() {
    let first = FaultyServer::start(Faults::default()).unwrap();
    let others = [2, 3].map(|last| first.another_node([127, 0, 0, last].into()).unwrap());
    let nodes = [&first, &others[0], &others[1]];
    let hosts = nodes.map(|node| node.address().ip().to_string()).into();
    let setup = Setup { target: Some(Target { hosts, export: "/".into() }), ..against(&first) };
    let offer = |rank_0: &Rank0| {
        for_a_while(&mut rank_0.open(&setup, "getattr:8,write:4,commit:1")?, uniform(600.0))
    };
    let trial = Launch::of(2).run(offer).unwrap();
    let addresses = trial.rows.of(Dimension::Address);
    let rows = addresses.iter().map(|row| (row.key.address().unwrap(), row.connections.unwrap()));
    assert!(rows.eq(nodes.map(|node| (node.address(), 2))), "{addresses:?}");
    assert_eq!(addresses.iter().map(|row| row.counts.scheduled).sum::<u64>(), 240);
    assert!(trial.final_commit.files > 0 && trial.final_commit.files_left == 0);
}

#[test]
fn every_rank_loads_every_export() {
    repeat_if_the_host_paused(|| {
        let servers = [(); 3].map(|()| FaultyServer::start(Faults::default()).unwrap());
        let targets = servers.iter().map(|server| server.target().parse().unwrap()).collect();
        let setup = Setup { targets, files: Some(120), ..against(&servers[0]) };
        let offer = |rank_0: &Rank0| {
            let mut rig = rank_0.open(&setup, "getattr:8,write:4,commit:1")?;
            let trial = for_a_while(&mut rig, uniform(600.0))?;
            Ok((trial, rig.clean()?, rig.calls()))
        };
        let (trial, cleaned, calls) = Launch::of(2).run(offer).unwrap();
        let exports = trial.rows.of(Dimension::Export);
        let rows = exports.iter().map(|row| (row.files, row.counts.scheduled, row.counts.failed));
        assert!(rows.eq([(Some(40), 80, 0); 3]), "{exports:?}");
        assert!(cleaned.found && servers.iter().all(|server| server.core().walk().is_empty()));
        assert_eq!(
            PerOp::from_fn(|op| servers.iter().map(|it| it.lock().calls()[op]).sum()),
            calls.calls
        );
    });
}
