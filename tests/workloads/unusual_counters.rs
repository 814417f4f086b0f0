//! Files in the forms of public reports. The counts in `samples/invented` are made up.

use wbgen::data::Op::{self, *};
use wbgen::workload::{Dist, Imported, Workload};

use crate::{assert_refused, between, import, pick, sample};

fn text(name: &str) -> String {
    sample(&format!("invented/{name}.txt"))
}

#[track_caller]
fn assert_counts(text: &str, expected: &[(Op, u64)]) -> Imported {
    let imported = import(text).unwrap();
    let counts = imported.counts.unwrap().into_iter().filter(|(_, count)| *count > 0);
    assert_eq!(Vec::from_iter(counts), expected);
    imported
}

#[test]
fn a_client_that_counts_zero_range_keeps_its_reads() {
    let counts =
        [(Getattr, 150_000), (Lookup, 40_005), (Read, 700_000), (Write, 100_000), (Commit, 10_000)];
    let of_6_16 = text("client-with-71-counts");
    assert!(assert_counts(&of_6_16, &counts).warnings.is_empty());
    let of_6_15 = of_6_16.replace("proc4 71", "proc4 70").replace(" 0 3 0 5 ", " 3 0 5 ");
    assert_counts(&of_6_15, &counts);
}

#[test]
fn version_3_gives_way_below_a_twentieth_of_the_calls() {
    let pings = text("v3-pings-beside-v4");
    let imported = assert_counts(&pings, &[(Getattr, 3_000_000), (Read, 2_000_000)]);
    assert!(imported.notes.concat().contains("NFSv4 has 5,000,000 calls, and NFSv3 has 4"));
    assert!(imported.warnings.is_empty());
    let imported = assert_counts(&pings.replace("22 4 0", "22 0 300000"), &[(Getattr, 300_000)]);
    assert!(imported.warnings.concat().contains("were for NFSv4"), "{:?}", imported.warnings);
    assert_eq!(pick(&pings, "@v3").unwrap().counts.unwrap()[Null], 4);
}

#[test]
fn calls_that_are_left_out_or_unnamed_get_a_warning_from_a_twentieth_on() {
    let locks =
        assert_counts(&text("mostly-v4-with-locks"), &[(Getattr, 1_000_000), (Read, 3_000_000)]);
    assert!(locks.notes.concat().contains("NFSv4 has 9,000,000 calls, and NFSv3 has 4,000"));
    assert!(locks.warnings.concat().contains("55.5% were for locks"), "{:?}", locks.warnings);
    let idle = assert_counts(&text("idle-sequences"), &[(Getattr, 100)]);
    assert!(
        idle.notes.concat().contains("900 for the upkeep of sessions") && idle.warnings.len() == 1
    );
    for (unnamed, warnings) in [(5, 0), (6, 1)] {
        let line = format!("proc3 23 0 95{} {unnamed}\n", " 0".repeat(20));
        assert_eq!(assert_counts(&line, &[(Getattr, 95)]).warnings.len(), warnings);
    }
    assert_counts(&text("proc3-23"), &[(Getattr, 3_000_000), (Read, 2_000_000)]);
}

#[test]
fn a_servers_bytes_give_the_sizes_unless_they_may_have_wrapped() {
    let (whole, usual) = (text("io-line"), Workload::preset("spec97").unwrap().read.bytes);
    assert_eq!(import(&whole).unwrap().workload.read.bytes, Dist::constant(262_144.0));
    let wrapped = whole.replace("524288000000", &(524_288_000_000_u64 as u32).to_string());
    assert_eq!(import(&wrapped).unwrap().workload.read.bytes, usual);
    let later = whole.replace("524288000000", "524292096000").replace(" 2000000 ", " 2001000 ");
    assert_eq!(between(&whole, &later).unwrap().workload.read.bytes, Dist::constant(4096.0));
}

#[test]
fn what_goes_along_with_a_delegation_is_no_call_of_its_own() {
    let counts = [(Getattr, 500), (Write, 1000), (Create, 1000), (Remove, 1000)];
    let opens = assert_counts(&text("delegated-opens"), &counts);
    assert!(opens.notes.concat().contains("calls left out: 1,000 for delegations"));
    let times = import(text("delegated-timestamps")).unwrap();
    assert!(times.warnings.concat().contains("up to 1,000 of the SETATTRs"));
}

#[test]
fn mounts_of_both_versions_are_offered_and_an_age_is_no_count() {
    let mounts = text("hidden-v4-mount");
    assert_refused(import(&mounts), &["/a (10 ", "/b (20 ", "/c (900,000 calls of NFSv4)"]);
    assert_eq!(pick(&mounts, "/c").unwrap().counts.unwrap()[Getattr], 900_000);
    let aged = assert_counts(&text("annotated-age"), &[(Getattr, 100)]);
    assert!(!aged.notes.concat().contains("left out"));
}

#[test]
fn a_table_of_counts_and_shares_gives_its_counts() {
    let plain = import("getattr 70\nread 30\n").unwrap().workload;
    for table in [
        "GETATTR 70 70.00%\nREAD 30 30.00%\n",
        "Operation  Calls  Share\ngetattr  1,400  70%\nread  600  30%\nTotal  2,000  100%\n",
        "op,count,percent\ngetattr,7,70.0\nread,3,30.0\n",
    ] {
        assert_eq!(import(table).unwrap().workload, plain, "{table}");
    }
    assert_refused(import("getattr 60,5%\nread 39,5%\n"), &["decimals"]);
}

#[test]
fn a_packet_capture_is_named() {
    let heads: [&[u8]; 3] = [
        b"\xd4\xc3\xb2\xa1\x02\0\x04\0",
        b"\xa1\xb2\x3c\x4d\0\x02\0\x04",
        b"\n\r\r\n\x6c\0\0\0\x4d\x3c\x2b\x1a",
    ];
    heads.into_iter().for_each(|head| assert_refused(import(head), &["packet capture", "tshark"]));
}
