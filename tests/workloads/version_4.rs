//! Counters of version 4. The samples `v4-N-*` are snapshots of Linux 6.1, as client and server:
//!
//! 0. just mounted with 4.1;
//! 1. after [`KNOWN`] was made, read three times and removed, without delegations;
//! 2. after the same over 4.2 with delegations, locks, direct writes and OPENs of missing names;
//! 3. after `cp -a`, `grep -r`, `ls -lR` and `rm -r` of a tree of headers.

use wbgen::data::{Op, PerOp};
use wbgen::workload::{Dist, Imported};

use crate::{assert_refused, between, import, input, pick, sample};

/// Those with one candidate.
pub const SAMPLES: [&str; 6] = [
    "v4-1-proc-nfs.txt",
    "v4-1-nfsstat-c.txt",
    "v4-1-proc-nfsd.txt",
    "v4-1-nfsstat-s.txt",
    "v4-1-mountstats.txt",
    "v4-1-mountstats-report.txt",
];
const KNOWN: [(Op, u64); 9] = [
    (Op::Create, 200),
    (Op::Mkdir, 20),
    (Op::Symlink, 15),
    (Op::Link, 10),
    (Op::Rename, 15),
    (Op::Remove, 225),
    (Op::Rmdir, 20),
    (Op::Open, 600),
    (Op::Close, 800),
];

#[track_caller]
fn counts(imported: Result<Imported, String>) -> PerOp<u64> {
    imported.unwrap().counts.unwrap()
}

/// Between snapshot `number` and the one before it.
fn period(number: u8, file: &str) -> Result<Imported, String> {
    let [earlier, later] = [number - 1, number].map(|n| sample(&format!("v4-{n}-{file}.txt")));
    between(&earlier, &later)
}

#[test]
fn a_clients_counters_give_the_known_workload() {
    for name in [SAMPLES[0], SAMPLES[1], SAMPLES[4], SAMPLES[5]] {
        let counts = counts(import(sample(name)));
        assert_eq!(KNOWN.map(|(op, _)| (op, counts[op])), KNOWN, "{name}");
        assert_eq!([Op::Read, Op::Write, Op::Commit].map(|op| counts[op]), [695, 240, 20]);
    }
}

#[test]
fn every_tool_gives_what_the_kernels_file_does() {
    let [client, table_c, server, table_s, mount, report] =
        SAMPLES.map(|name| counts(import(sample(name))));
    assert_eq!((table_c, table_s, report), (client, server, mount));
    let list = sample("v4-1-nfsstat-l.txt");
    assert_refused(import(&list), &["server (", "client (", "--pick"]);
    assert_eq!((counts(pick(&list, "client")), counts(pick(&list, "server"))), (client, server));
    assert_eq!(counts(pick(&sample("v4-1-node-exporter.txt"), "client")), client);
}

#[test]
fn a_node_exporter_that_misreads_the_servers_writes_is_refused() {
    let text = sample("v4-1-node-exporter.txt");
    assert_refused(pick(&text, "server"), &["WRITE", "newer"]);
    let line = |count| format!("nfsd_requests_total{{method=\"Write\",proto=\"4\"}} {count}");
    let mut server = counts(import(sample("v4-1-proc-nfsd.txt")));
    server[Op::Null] = 0;
    assert_eq!(counts(pick(&text.replace(&line(0), &line(240)), "server")), server);
}

#[test]
fn the_servers_estimate_is_close_to_the_clients_counts() {
    for number in 1..=3 {
        let [client, server] = ["proc-nfs", "proc-nfsd"].map(|file| counts(period(number, file)));
        let total = |counts: PerOp<u64>| counts.values().sum::<u64>();
        let misplaced = Op::MIXABLE.iter().map(|op| client[*op].abs_diff(server[*op])).sum::<u64>();
        let getattrs = [Op::Getattr, Op::Fsstat, Op::Fsinfo, Op::Pathconf].map(|op| client[op]);
        assert!(total(client).abs_diff(total(server)) <= 2, "period {number}");
        assert!(getattrs.iter().sum::<u64>().abs_diff(server[Op::Getattr]) <= 2, "period {number}");
        assert_eq!(client[Op::Access], server[Op::Access], "period {number}");
        assert!(misplaced * 50 <= total(client), "period {number}: {misplaced}");
    }
}

#[test]
fn a_putfh_counter_that_has_wrapped_still_gives_an_estimate() {
    let whole = counts(import(sample("v4-1-proc-nfsd.txt")));
    let wrapped = counts(import(sample("v4-1-proc-nfsd.txt").replace(" 3679 ", " 5 ")));
    assert!(wrapped[Op::Getattr].abs_diff(whole[Op::Getattr]) <= 800, "{wrapped:?}");
    assert_eq!(wrapped.map(|op, n| if op == Op::Getattr { whole[op] } else { n }), whole);
}

#[test]
fn the_notes_say_what_is_estimated_and_what_is_left_out() {
    let [client, server] =
        ["proc-nfs", "proc-nfsd"].map(|file| period(2, file).unwrap().notes.join("\n"));
    for words in [
        "OPENs count as create",
        "REMOVEs as rmdir",
        "readdirplus",
        "600 of 1,226 OPENs have no CLOSE",
        "11 for locks, 421 for delegations",
        "upkeep of sessions",
    ] {
        assert!(client.contains(words) && server.contains(words), "{words}\n{client}\n{server}");
    }
    assert!(server.contains("were taken off") && !client.contains("were taken off"));

    let mount = sample("v4-1-mountstats.txt");
    let other = mount.replace("LAYOUTGET: 0", "LAYOUTGET: 7").replace("SEEK: 0", "SEEK: 3");
    let notes = import(other).unwrap().notes.concat();
    assert!(notes.contains("7 for layouts") && notes.contains("3 for seek"), "{notes}");
    let no_reads = import(sample("v4-1-nfsstat-c.txt").replace("695 ", "0   ")).unwrap();
    assert!(no_reads.notes.concat().contains("READ_PLUS"));
}

#[test]
fn a_mount_gives_the_mean_transfer_sizes() {
    let means = [30112960.0 / 695.0, 13474560.0 / 240.0].map(|it: f64| Dist::constant(it.round()));
    let (text, report) = (sample(SAMPLES[4]), sample(SAMPLES[5]));
    let with_read_plus = text
        .replace("READ_PLUS:", "OTHER:")
        .replace(" READ:", " READ_PLUS:")
        .replace("OTHER", "READ");
    let pasted = [&text[text.find("per-op").unwrap()..], &report[report.find("CLOSE:").unwrap()..]];
    for text in [&*text, &report, &with_read_plus].into_iter().chain(pasted) {
        let workload = import(text).unwrap().workload;
        assert_eq!([workload.read.bytes, workload.write.bytes], means, "{text}");
        assert!(workload.about.contains("NFSv4"));
    }
}

#[test]
fn version_3_comes_first_unless_it_is_idle() {
    let both = sample("v4-and-v3-nfsstat.txt");
    let usual = pick(&both, "server").unwrap();
    assert!(usual.workload.about.contains("NFSv3") && usual.workload.ops[Op::Open] == 0.0);
    assert!(usual.notes.concat().contains("--nfs-version 4.1"));
    let asked = pick(&both, "server@v4").unwrap();
    assert!(asked.workload.ops[Op::Open] > 0.0);
    assert!(asked.notes.concat().contains("those of NFSv3 are left out"));
    assert_refused(pick(&sample(SAMPLES[0]), "@v3"), &["only NFSv4"]);

    let with_old_calls = |n| sample(&format!("v4-{n}-proc-nfs.txt")).replace("22 0 0", "22 0 900");
    assert_eq!(between(&with_old_calls(0), &with_old_calls(1)), period(1, "proc-nfs"));
    // Damage to the other version's counters does not matter.
    let cut = with_old_calls(1);
    assert_eq!(counts(import(&cut[..cut.len() - 20]))[Op::Getattr], 900);
}

#[test]
fn snapshots_are_subtracted() {
    let [earlier, later] = [0, 1].map(|n| sample(&format!("v4-{n}-nfsstat-l.txt")));
    for (side, file) in [("client", "proc-nfs"), ("server", "proc-nfsd")] {
        let of_lists = Imported::from_file(input(&later), Some(input(&earlier)), Some(side));
        assert_eq!(of_lists.unwrap().counts, period(1, file).unwrap().counts);
        let swapped = Imported::from_file(input(&earlier), Some(input(&later)), Some(side));
        assert_refused(swapped.map_err(|it| it.to_string()), &["reset"]);
    }
    let [earlier, later] = [0, 1].map(|n| sample(&format!("v4-{n}-proc-nfs.txt")));
    let wrapped = between(&earlier.replace("69 1 0", "69 1 4294967291"), &later).unwrap();
    assert_eq!(wrapped.counts.unwrap()[Op::Read], 700);
    assert!(wrapped.notes.concat().contains("read counter fell"));
    assert_refused(between(&later, &later), &["no NFSv4 call", "between the snapshots"]);
}

#[test]
fn a_file_that_is_cut_anywhere_is_refused_or_has_every_call() {
    let lists = [("v4-1-nfsstat-l.txt", "server"), ("v4-1-node-exporter.txt", "client")];
    // The tool's report has no end to miss.
    for (name, side) in SAMPLES[..5].iter().map(|name| (*name, "")).chain(lists) {
        let (text, side) = (sample(name), format!("{side}@v4"));
        let whole = counts(pick(&text, &side));
        for cut in (0..text.len()).map(|end| &text[..end]) {
            if let Ok(Imported { counts: Some(mut counts), .. }) = pick(cut, &side) {
                // The five SERVER_CAPS of the mount come after all that matters.
                assert!(whole[Op::Getattr] - counts[Op::Getattr] <= 5, "{cut}");
                counts[Op::Getattr] = whole[Op::Getattr];
                assert_eq!(counts, whole, "{cut}");
            }
        }
    }
    assert_refused(import("proc4 2 1 500\n"), &["lack the operations", "whole output"]);
}
