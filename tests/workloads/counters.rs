use proptest::prelude::*;
use wbgen::data::Op;
use wbgen::workload::{Dist, Imported};

use crate::{assert_refused, between, import, of_version_3, pick, sample, version_4};

const KERNEL: [u64; 22] = [2, 37, 2, 31, 21, 1, 13, 26, 26, 3, 1, 0, 13, 1, 1, 0, 0, 4, 1, 4, 2, 0];
const MOUNT: [u64; 22] = [1, 35, 1, 16, 18, 1, 13, 13, 13, 1, 0, 0, 13, 1, 1, 0, 0, 4, 1, 2, 1, 0];
const SAMPLES: [(&str, [u64; 22]); 7] = [
    ("mountstats.txt", MOUNT),
    ("nfsstat-both.txt", KERNEL),
    ("nfsstat-c.txt", KERNEL),
    ("nfsstat-l.txt", KERNEL),
    ("nfsstat-s.txt", KERNEL),
    ("proc-net-rpc-nfs.txt", KERNEL),
    ("proc-net-rpc-nfsd.txt", KERNEL),
];
const V4_TABLE: &str = "Server nfs v4:\nnull compound\n1 0% 900 99%\n\n\
    Server nfs v4 operations:\nop0-unused op1-unused op2-future access close\n0 0% 0 0% 0 0% 5 50% 5 50%\n";

fn counts(imported: Result<Imported, String>) -> [u64; 22] {
    of_version_3(imported.unwrap().counts.unwrap())
}

fn proc3(getattr: u64, read: u64) -> String {
    format!("proc3 22 0 {getattr} 0 0 0 0 {read}{}\n", " 0".repeat(15))
}

#[test]
fn every_sample_imports_to_its_counts() {
    for (name, expected) in SAMPLES {
        let imported = import(sample(name)).unwrap();
        let total: u64 = expected.iter().sum();
        assert_eq!(of_version_3(imported.workload.ops), expected.map(|n| n as f64 / total as f64));
        assert_eq!(counts(Ok(imported)), expected, "{name}");
    }
}

#[test]
fn files_as_people_save_them_give_the_same_workload() {
    let names = SAMPLES.map(|sample| sample.0).into_iter().chain(["sfs-mix.txt", "version-1.toml"]);
    for name in names.chain(version_4::SAMPLES) {
        let text = sample(name);
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        let forms: [Vec<u8>; 11] = [
            format!("\u{feff}{text}").into(),
            utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes),
            utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
            text.replace('\n', "\r").into(),
            text.replace('\n', "  \r\n\r\n").into(),
            text.replace(' ', "\u{a0}").into(),
            text.replace('\n', "\n    ").into(),
            format!("[root@filer1 ~]# cat it\n{text}[root@filer1 ~]# ").into(),
            format!("\x1b[01;32mops@a\x1b[00m:~$ nfsstat -s --since=x\n{text}$ ").into(),
            format!("PS C:\\Users\\ops> type it\n{text}").into(),
            format!("```text\n{}\n```", text.trim_end()).into(),
        ];
        for (index, form) in forms.iter().enumerate() {
            assert_eq!(import(form), import(&text), "{name}, form {index}");
        }
        let ops = |text| import(text).unwrap().workload.ops;
        assert_eq!(ops(text.to_uppercase()), ops(text), "{name}");
    }
}

#[test]
fn mountstats_gives_the_mean_transfer_sizes() {
    let text = sample("mountstats.txt");
    let workload = import(&text).unwrap().workload;
    let mean = Dist::constant((90941.0f64 / 13.0).round());
    assert_eq!((&workload.read.bytes, &workload.write.bytes), (&mean, &mean));
    // Without the kernel's count of data, the headers come off the bytes on the wire.
    let pasted = &text[text.find("per-op").unwrap()..];
    let pasted = pasted.replace("13 13 0 1404 92624", "10 10 0 1080 656640");
    let pasted = pasted.replace("13 13 0 92468", "10 20 0 84720");
    let workload = import(pasted).unwrap().workload;
    assert_eq!((workload.read.bytes.mean(), workload.write.bytes.mean()), (65536.0, 4096.0));
}

#[test]
fn other_layouts_and_large_counts_are_read() {
    let old = "Server nfs v2:\nnull getattr setattr root lookup readlink\n1 1% 9 90% 0 0% 0 0% 0 0% 0 0%\n\
        Server nfs v3:\nnull getattr setattr lookup access readlink\n\
        0 0% -1 50% 0 0% 1,234,567 0 % 0 0% 0 0%\n\
        read write create mkdir symlink mknod\n12345678100% 0 0% 0 0% 0 0% 0 0% 0 0%\n\
        remove rmdir rename link readdir readdirplus\n0 0% 0 0% 0 0% 0 0% 0 0% 0 0%\n\
        fsstat fsinfo pathconf commit\n0 0% 0 0% 0 0% 7 0%\n";
    let imported = import(format!("{old}\n{V4_TABLE}")).unwrap();
    assert!(imported.notes.iter().any(|note| note.contains("NFSv4 are left out")));
    let counts = counts(Ok(imported));
    assert_eq!((counts[1], counts[3], counts[6], counts[21]), (4294967295, 1234567, 12345678, 7));
    assert_eq!(import(proc3(u64::MAX, u64::MAX)).unwrap().workload.ops[Op::Read], 0.5);
}

#[test]
fn counters_without_calls_to_take_say_so() {
    assert_refused(import(proc3(0, 0) + "proc2 2 1 500\n"), &["only NFSv2"]);
    assert_refused(import(proc3(0, 0)), &["no NFSv3 call"]);
    assert_refused(import("device proc mounted on /proc with fstype proc"), &["no NFS mount"]);
}

#[test]
fn counters_that_are_cut_off_or_misspelt_are_refused() {
    for (name, _) in SAMPLES {
        let text = sample(name);
        let cut = text.find("fsinfo").or(text.find("FSINFO")).or(text.find(" 4 2 0")).unwrap();
        assert_refused(import(&text[..cut]), &["whole output"]);
    }
    let first_row_lost = sample("nfsstat-c.txt").replace("null ", "? ");
    assert_refused(import(first_row_lost), &["whole output"]);
    let misspelt = sample("nfsstat-s.txt").replace("mkdir", "mkdri");
    assert_refused(import(misspelt), &["line 8", "\"mkdir\""]);
}

#[test]
fn candidates_that_differ_are_named_and_picked() {
    let both = sample("nfsstat-both.txt").replacen("37 ", "38 ", 1);
    assert_refused(import(&both), &["server (190 calls)", "client (189 calls)", "--pick"]);
    assert_eq!(counts(pick(&both, "client")), KERNEL);
    assert_eq!(counts(pick(&both, "Server"))[1], 38);
    assert_refused(pick(&both, "klient"), &["\"client\""]);

    let first = sample("mountstats.txt");
    let second = first.replace("/srv mounted on /mnt", "/b mounted on /My\\040Data");
    let mounts = first.clone() + &second.replace("35 35", "99 99");
    assert_refused(import(&mounts), &["/mnt", "/My Data", "--pick"]);
    assert_eq!(counts(pick(&mounts, "/mnt/")), MOUNT);
    assert_eq!(counts(pick(&mounts, "192.0.2.2:/b"))[1], 99);
    assert_eq!(counts(import(first + &second)), MOUNT);
    assert_refused(import(proc3(1, 1) + &proc3(2, 5)), &["#2", "file of its own"]);
}

#[test]
fn snapshots_are_subtracted() {
    let getattr_and_read = |before: String, after: String| {
        let counts = counts(between(&before, &after));
        (counts[1], counts[6])
    };
    assert_eq!(getattr_and_read(proc3(10, 5), proc3(40, 15)), (30, 10));
    assert_eq!(getattr_and_read(proc3((1 << 32) - 10, 5), proc3(20, 15)), (30, 10));
    assert_eq!(getattr_and_read(proc3(u64::MAX - 9, 5), proc3(20, 15)), (30, 10));
    assert_refused(between(&proc3(1000, 5), &proc3(20, 15)), &["reset", "earlier snapshot first"]);
    assert_refused(between(&proc3(4_000_000_000, 500), &proc3(20, 15)), &["reset"]);
    assert_refused(between(&proc3(1, 1), &proc3(1, 1)), &["between the snapshots"]);
    assert_refused(between(&sample("nfsstat-c.txt"), &sample("nfsstat-s.txt")), &["of server"]);

    let before = sample("mountstats.txt").replace("age:\t0", "age:\t50");
    let after = before.replace("13 13 0 1404 92624", "15 15 0 1620 223952");
    let imported = between(&before, &after).unwrap();
    assert_eq!(
        (imported.workload.ops[Op::Read], imported.workload.read.bytes.mean()),
        (1.0, 65536.0)
    );
    assert_refused(between(&before, &after.replace("age:\t50", "age:\t2")), &["reset"]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(5000)
    })]

    #[test]
    fn a_damaged_file_is_refused_or_gives_a_sound_workload(
        which in 0..9 + version_4::SAMPLES.len(),
        edits in prop::collection::vec(
            (any::<prop::sample::Index>(), 0..12usize, "[ \n:=,%#0-9a-z\\[\\]\"é-]{0,3}|1e308|nan|9{20}"),
            1..4,
        ),
    ) {
        let names = SAMPLES.map(|it| it.0).into_iter().chain(["sfs-mix.txt", "version-1.toml"]);
        let name = names.chain(version_4::SAMPLES).nth(which).unwrap();
        let mut bytes = sample(name).into_bytes();
        for (at, length, text) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + length), text.bytes());
        }
        if let Ok(Imported { workload, .. }) = import(bytes) {
            prop_assert!((workload.ops.values().sum::<f64>() - 1.0).abs() < 1e-9);
            prop_assert!(workload.file_bytes.mean().is_finite());
            prop_assert_eq!(import(workload.to_toml()).unwrap().workload, workload);
        }
    }
}
