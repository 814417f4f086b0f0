//! Counters of other systems and tools, and counters as people paste them.

use wbgen::workload::Imported;

use crate::{assert_refused, import, input, of_version_3, pick, sample};

const FILER: [u64; 22] = [
    0, 86397250, 8271, 44234785, 25826780, 64937, 70329669, 73383683, 85405, 49756, 27519, 0,
    63944, 3715, 51093, 56723, 79618, 10282669, 91204, 58377, 34908, 94573,
];
const SAMPLES: [&str; 5] = [
    "nfsstat-netapp.txt",
    "nfsstat-solaris.txt",
    "nfsstat-freebsd.txt",
    "nfsstat-macos.txt",
    "node-exporter.txt",
];

#[track_caller]
fn counts(text: &str) -> [u64; 22] {
    of_version_3(import(text).unwrap().counts.unwrap())
}

#[test]
fn every_system_gives_the_same_counts() {
    for name in SAMPLES {
        assert_eq!(counts(&sample(name)), FILER, "{name}");
        assert_eq!(counts(&sample(name).to_uppercase()), FILER, "{name}");
    }
}

#[test]
fn the_mountstats_tool_gives_what_the_kernels_file_does() {
    let (text, raw) = (sample("mountstats-report.txt"), import(sample("mountstats.txt")).unwrap());
    assert_eq!(import(&text).unwrap().workload, raw.workload);
    assert_eq!(import(&text[text.find("GETATTR:").unwrap()..]).unwrap().counts, raw.counts);
    for end in ["\t13 ops", "3 ops", "ved per op: 7124"] {
        assert_refused(import(&text[..text.find(end).unwrap()]), &["whole output"]);
    }
    let notes = import(&text[..text.find("CREATE:").unwrap()]).unwrap().notes;
    assert!(notes.concat().contains("cut off"));

    let later = text.replace("35 ops", "45 ops").replace("0:00:00", "2 days, 0:00:01");
    let between = |a, b| Imported::from_file(input(b), Some(input(a)), None);
    assert_eq!(between(&text, &later).unwrap().counts.unwrap().values().sum::<u64>(), 10);
    let younger = later.replace("2 days", "1 day");
    assert_refused(between(&later, &younger).map_err(|it| it.to_string()), &["reset"]);
}

#[test]
fn the_hosts_of_a_prometheus_query_are_told_apart() {
    let of = |host| sample("node-exporter.txt").replace('{', &format!("{{instance=\"{host}\","));
    let text = of("a:9100") + &of("b:9100").replace(" 8271", " 9 1700000000000");
    assert_refused(import(&text), &["server on a:9100", "server on b:9100"]);
    let picked = Imported::from_file(input(&text), None, Some("server on b:9100")).unwrap();
    assert_eq!(picked.counts.unwrap().as_slice()[2], 9);
}

#[test]
fn text_quoted_in_a_mail_gives_the_same_as_the_clean_text() {
    let others = ["nfsstat-s.txt", "mountstats.txt", "mountstats-report.txt"];
    for name in SAMPLES.into_iter().chain(others).chain(["sfs-mix.txt", "version-1.toml"]) {
        let text = sample(name);
        for mark in ["> ", ">", "> > ", ">> "] {
            let quoted: String = text.lines().flat_map(|line| [mark, line, "\n"]).collect();
            assert_eq!(import(&quoted), import(&text), "{name}");
            if SAMPLES.contains(&name) {
                assert_eq!(counts(&format!("On Monday, Kim wrote:\n{quoted}\nThanks!\n")), FILER);
            }
        }
    }
}

#[test]
fn a_file_that_is_cut_anywhere_is_refused_or_has_every_count() {
    let proc3 = format!("proc3 22 {}\n", FILER.map(|count| count.to_string()).join(" "));
    for text in SAMPLES.map(sample).into_iter().chain([proc3]) {
        for cut in (0..text.len()).map(|end| &text[..end]) {
            if let Ok(Imported { counts: Some(counts), .. }) = import(cut) {
                assert_eq!(of_version_3(counts), FILER, "{cut}");
            }
        }
    }
    for name in ["nfsstat-netapp.txt", "nfsstat-freebsd.txt"] {
        let text = sample(name);
        // An editor adds a line break.
        let cut = format!("{}945\n", &text[..text.find("94573").unwrap()]);
        assert_refused(import(cut), &["cut short"]);
        assert_eq!(counts(text.trim_end()), FILER);
    }
}

#[test]
fn lists_of_two_versions_are_told_apart_by_their_headings() {
    for heading in ["NFSv4:", "NFS v4.1 operations", "Version 4"] {
        let list = format!("{heading}\ngetattr 60\nopen 40\n");
        assert_eq!(import(&list), import("getattr 60\nopen 40"));
        assert_refused(pick(&list, "@v3"), &["only NFSv4"]);
    }
    assert_refused(import("NFSv4:\ngetattr read\n60 40\n"), &["lack access"]);
    let text = "NFSv4:\nopen 5\nread 9\nNFSv3:\ngetattr 60\nread 40\n";
    assert_eq!(pick(text, "@v4").unwrap().workload, import("open 5\nread 9").unwrap().workload);
    let both = import(text).unwrap();
    assert_eq!(both.workload, import("getattr 60\nread 40").unwrap().workload);
    assert!(both.notes.concat().contains("NFSv4 are left out"));
}

#[test]
fn another_format_is_named_as_unknown_with_those_that_are_known() {
    for text in [
        "node_cpu_seconds_total{cpu=\"0\",mode=\"idle\"} 5\nnode_load1 0.4\n",
        "node_load1 0.4\nnode_load5 0.3\n",
        "[global]\nrw=read\nbs=4k\nnumjobs=2\n",
        "a:/b mounted on /mnt:\nop/s rpc bklog\n5.0 0.0\nread: ops/s kB/s\n1.0 4.0\nwrite: ops/s kB/s\n",
    ] {
        assert_refused(import(text), &["no format", "FreeBSD", "node_exporter"]);
    }
}
