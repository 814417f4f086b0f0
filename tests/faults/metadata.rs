//! `wbgen metadata` against the server's own count and files.

use rustix::process::Signal;
use wbgen::data::{Op, PhaseName, Saved};
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::Faults;

use crate::support::*;

fn measured(running: Running) -> Saved {
    let (code, stdout, stderr) = running.end();
    assert!(matches!(code, Some(0 | 3)), "{stderr}");
    serde_json::from_str(&stdout).unwrap()
}

#[test]
fn each_object_is_touched_once_in_each_phase_and_none_is_left() {
    for flags in
        ["", "--nfs-version 4.1", "--shared-dir --threads 2", "--transport udp --workers 7"]
    {
        let filer =
            Filer::with(Faults { advertised_transfer_bytes: Some(4096), ..Faults::default() });
        let saved =
            measured(filer.spawn(&format!(
                "metadata --files 500 --dirs 20 --file-size 5000 --json - {flags}"
            )));
        let of = |name| saved.phases.iter().find(|phase| phase.name == name).unwrap();
        assert_eq!(
            Vec::from_iter(saved.phases.iter().map(|it| it.files)),
            [[500; 6].as_slice(), &[20; 5]].concat()
        );
        assert_eq!([of(PhaseName::Create).bytes, of(PhaseName::Read).bytes], [2_500_000; 2]);
        assert_eq!(of(PhaseName::Stat).histogram.count(), 500);
        // A datagram may be sent twice.
        if !flags.contains("udp") {
            let seen = [Op::Write, Op::Read, Op::Rename].map(|op| filer.calls_seen(op));
            assert_eq!(
                (seen, of(PhaseName::Create).calls[&Op::Write]),
                ([1000, 1000, 520], 1000),
                "{flags}"
            );
        }
        assert_eq!(filer.paths(), ["wbgen", MARKER]);
    }
}

#[test]
fn two_exports_share_the_files() {
    let filers =
        [Filer::sound(), Filer::with(Faults { no_new_handles: true, ..Faults::default() })];
    let saved =
        measured(filers[0].spawn(&format!(
            "metadata --files 101 --file-size 1 --json - {}",
            filers[1].0.target()
        )));
    assert_eq!(filers.each_ref().map(|it| it.calls_seen(Op::Write)), [50, 51]);
    assert_eq!(saved.phases.len(), 11);
}

#[test]
fn a_call_that_fails_ends_it_and_the_earlier_phases_are_kept() {
    let filer = Filer::with(failing(Op::Rename, Status::IO));
    let (code, stdout, stderr) = filer.spawn("metadata --files 50 --json -").end();
    assert!(code == Some(1) && stderr.contains("NFS3ERR_IO"), "{stderr}");
    assert_eq!(serde_json::from_str::<Saved>(&stdout).unwrap().phases.len(), 4);
    filer.heal();
    // What it left is no part of the next run's listing.
    assert_eq!(measured(filer.spawn("metadata --files 20 --json -")).phases[3].files, 20);
}

#[test]
fn clean_removes_what_an_interrupt_leaves() {
    let filer = Filer::sound();
    let running = filer.spawn("metadata --files 1M");
    wait_until("files are made", || filer.calls_seen(Op::Create) > 300);
    running.signal(Signal::INT);
    assert_eq!(running.end().0, Some(130));
    assert!(filer.clean().unwrap().files > 250 && filer.paths().is_empty());
}
