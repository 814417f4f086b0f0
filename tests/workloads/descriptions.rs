use std::time::Duration;

use wbgen::data::Op;
use wbgen::workload::{Dist, FSTRESS_FILES, Imported, MAX_INPUT_BYTES, Popularity, Workload};

use crate::{assert_refused, import, input, sample, spec97_with};

fn weights(text: &str) -> Result<Workload, String> {
    Workload::from_name_or_weights(text).map_err(|failure| failure.to_string())
}

#[test]
fn a_version_1_file_is_read_whole() {
    let w = import(sample("version-1.toml")).unwrap().workload;
    assert_eq!((&*w.name, &*w.about), ("everything", "Données d'essai"));
    let stray_byte = [sample("version-1.toml").as_bytes(), b"# \xff"].concat();
    assert_eq!(import(stray_byte).unwrap().workload, w);
    assert_eq!(w.max_latency, Some(Duration::from_millis(15)));
    assert_eq!(w.ops, weights("getattr:4,read:3,write:2,commit:1").unwrap().ops);
    assert_eq!((w.tree.depth, w.tree.files.at(0.5, 100.0)), (3, 50.0));
    assert_eq!([0.1, 0.3, 0.6, 0.9].map(|u| w.tree.dirs.at(u, 100.0)), [1.0, 2.0, 3.0, 4.0]);
    assert_eq!(w.tree.symlinks.per_directory, Dist::Weighted(vec![(0.0, 0.75), (2.0, 0.25)]));
    assert_eq!(w.popularity.files, Popularity::Zipf { exponent: 0.9 });
    let pareto = Dist::Pareto { shape: 1.5, min: 1.0, max: 1000.0 };
    assert_eq!(w.popularity.dirs, Popularity::Weights(pareto));
    assert_eq!(w.popularity.symlinks, Popularity::Weights(Dist::constant(1.0)));
    assert_eq!(w.file_bytes, Dist::LogNormal { median: 16384.0, sigma: 1.5, max: 1073741824.0 });
    assert_eq!(
        [0.7, 0.76, 0.82, 0.99].map(|u| w.read.bytes.quantile(u) / 1024.0),
        [4., 16., 32., 64.]
    );
    assert_eq!([0.54, 0.55, 0.82].map(|u| w.write.bytes.quantile(u) / 1024.0), [4., 8., 12.]);
    assert_eq!(w.read.patterns.into_array(), [0.25, 0.75, 0.0]);
    assert_eq!(w.write.patterns.into_array(), [0.25, 0.25, 0.5]);
    assert_eq!((w.read.run_bytes, w.write.run_bytes), (Some(1 << 20), None));
    assert_eq!(w.stable_write_share.into_array(), [1.0, 0.0, 0.25]);
    assert_eq!((w.lookup_miss_share, w.truncate_share, w.listing_bytes), (0.05, 0.5, 4096));
    assert_eq!((w.data.compression_ratio, w.data.dedup_ratio), (2.5, 4.0));
}

#[test]
fn toml_and_json_read_back_exactly() {
    let mut awkward = spec97_with("ops.read", "33.3333%").unwrap();
    let overrides =
        [("name", "1e3 \"x\" \\ #\n"), ("files-per-rate", "390"), ("lookup.miss", "1e-9")];
    awkward.set_all(overrides).unwrap();
    let others = ["version-1.toml", "mountstats.txt"].map(|n| import(sample(n)).unwrap().workload);
    for workload in
        Workload::presets().chain(others).chain([awkward, Workload::web_proxy(0.3, 0.7)])
    {
        assert_eq!(import(workload.to_toml()).unwrap().workload, workload);
        let json = serde_json::to_string(&workload.to_json()).unwrap();
        assert_eq!(import(json).unwrap().workload, workload);
    }
}

#[test]
fn a_file_gives_only_what_differs_from_its_base() {
    let mut expected = Workload::preset("mail").unwrap();
    expected.set_all([("name", "custom"), ("about", ""), ("tree.depth", "2")]).unwrap();
    assert_eq!(import("tree.depth = 2\nbase = 'mail'").unwrap().workload, expected);
}

#[test]
fn a_fault_gets_its_line_and_the_nearest_name() {
    assert_refused(import("[ops]\nread = 1\ngetatr = 2"), &["line 3", "\"getattr\""]);
    assert_refused(import("[tree]\n\ndeph = 2"), &["line 3", "\"tree.depth\""]);
    assert_refused(import("[raed]\nsize = 2"), &["line 2", "\"read.size\""]);
    assert_refused(import("base = 'webserver'"), &["line 1", "\"web-server\""]);
    assert_refused(import("[read]\npattern = 'sequental'"), &["line 2", "\"sequential\""]);
    assert_refused(import("[file]\nsize = 'paretto(1,2,3)'"), &["line 2", "\"pareto\""]);
    assert_refused(import("[ops]\nread = 1\nwrite = nan"), &["line 3", "weight"]);
    assert_refused(import("[ops]\nread = 1\nREAD = 1"), &["twice"]);
    assert_refused(import("new = 1\nversion = 3"), &["line 2", "newer wbgen"]);
    assert_refused(import("SFS MIXFILE VERSION 2\nread 5%\nlokup 5%"), &["line 3", "\"lookup\""]);
    assert_refused(import("lokup 5%\nread 5%"), &["line 1", "\"lookup\""]);
    assert_refused(import("read 27,5%\nwrite 72,5%"), &["line 1", "point"]);
    assert_refused(import("Dear all,\nthe filer is slow."), &["no format"]);
    assert_refused(import(b"\x1f\x8b\x08\0\0\0a"), &["not text"]);
    assert_refused(import(vec![b' '; MAX_INPUT_BYTES + 1]), &["16 MiB"]);
    assert_refused(import(format!("a = {}", "[".repeat(100_000))), &["line 1"]);
    assert_refused(weights("spec79"), &["\"spec97\""]);
    assert_refused(weights("getattr:60,raed:40"), &["\"read\""]);
}

#[test]
fn values_beyond_the_limits_are_refused() {
    let wrong = [
        ("tree.depth", ["0", "33", "1.5"]),
        ("tree.files", ["-1", "1e10", "nan per op/s"]),
        ("file.size", ["2TiB", "1,024", "17-23KiB"]),
        ("file.size", ["8k:0", "1k-8k:1,4k:1", "8k-1k"]),
        ("file.size", ["pareto(0,1,2)", "lognormal(0,1,2)", "zipf(1,1,1TiB)"]),
        ("io-size", ["1k-2k by 1TiB", "2GiB", "1k-8k by 2k"]),
        ("read.size", ["0", "1k-2k by 1GiB", "1k-2k by 3k"]),
        ("popularity.files", ["0", "zipf(11)", "zipf()"]),
        ("ops", ["read:0", "read:-1,write:2", "read:1e308,write:1e308"]),
        ("lookup.miss", ["30", "101%", "nan"]),
        ("readdir.size", ["512", "65KiB", ""]),
        ("dedup-ratio", ["0.5", "101", "inf"]),
    ];
    for (key, values) in wrong {
        values.iter().for_each(|value| assert_refused(spec97_with(key, value), &[key]));
    }
}

#[test]
fn weights_may_be_written_in_many_ways() {
    let expected = weights("getattr:60,read:40").unwrap().ops;
    assert_eq!((expected[Op::Getattr], expected[Op::Read]), (0.6, 0.4));
    for text in ["GETATTR: 60%, Read: 40%,", "getattr=3;read=2", "read:0.4,getattr:0.6"] {
        assert_eq!(weights(text).unwrap().ops, expected, "{text}");
        assert_eq!(import(text).unwrap().workload.ops, expected, "{text}");
    }
    assert_eq!(import("op,weight\n\"getattr\",6\nread,4").unwrap().workload.ops, expected);
    let sfs = weights("getattr:30,lookup:25,read:30,write:10,commit:5").unwrap();
    assert_eq!(import(sample("sfs-mix.txt")).unwrap().workload.ops, sfs.ops);
}

#[test]
fn fixed_shares_hold_together_and_the_rest_keep_their_proportions() {
    let mut workload = weights("getattr:3,lookup:1,read:4").unwrap();
    workload.set_all([("ops.read", "40%"), ("ops.write", "0.2")]).unwrap();
    let expected = weights("getattr:3,lookup:1,read:4,write:2").unwrap().ops;
    assert!(Op::NFS3.iter().all(|op| (workload.ops[*op] - expected[*op]).abs() < 1e-12));
    assert!(workload.set_all([("ops.read", "60%"), ("ops.write", "60%")]).is_err());
    assert!(weights("read").unwrap().set("ops.read", "50%").is_err());
    assert!(["io-size", "ops.link", "Tree.Depth"].into_iter().all(Workload::has_parameter));
    assert!(!["nfsd", "ops.session", "rate"].into_iter().any(Workload::has_parameter));
}

#[test]
fn an_fstress_folder_sets_every_parameter() {
    let texts = FSTRESS_FILES.map(|(name, _)| sample(&format!("fstress/{name}")));
    let files = texts.each_ref().map(|text| Some(input(text)));
    let mut expected = weights("getattr:10,lookup:20,read:40,write:20,setattr:5,commit:5").unwrap();
    let parameters = [
        ("name", "custom"),
        ("about", "An Fstress workload"),
        ("read.pattern", "random:1,sequential:3"),
        ("write.pattern", "random:1,sequential:1,append:2"),
        ("read.size", "8k:85,16k:15"),
        ("write.size", "1k:7,2k:7,3k:7,4k:7,5k:7,6k:7,7k:7,8k:51"),
        ("file.size", "1k:3,64k:1"),
        ("tree.dirs", "1:1,4:1"),
        ("tree.symlinks", "2"),
        ("tree.depth", "3"),
    ];
    expected.set_all(parameters).unwrap();
    assert_eq!(Imported::from_fstress(files).unwrap(), expected.clone().into());

    // In the sample these four equal spec97's, which would also stand if they were not read.
    let mut changed = files;
    for (name, text, key, value) in [
        ("fcnt", "-3 1", "tree.files", "3 per op/s"),
        ("fpop", "1 8\n50 2", "popularity.files", "1:8,50:2"),
        ("dpop", "1 1\n2 1", "popularity.dirs", "1:1,2:1"),
        ("lpop", "1 1\n3 1", "popularity.symlinks", "1:1,3:1"),
    ] {
        changed[FSTRESS_FILES.iter().position(|file| file.0 == name).unwrap()] = Some(input(text));
        expected.set(key, value).unwrap();
    }
    assert_eq!(Imported::from_fstress(changed).unwrap().workload, expected);

    let mut wrong = files;
    wrong[0] = Some(input("1 5\n99 5"));
    assert_refused(Imported::from_fstress(wrong).map_err(|f| f.to_string()), &["line 2", "99"]);
}

#[test]
fn hard_links_add_names_but_no_inodes() {
    let growth = |text| weights(text).unwrap().growth(100.0);
    let grown = |files, dirs, inodes| wbgen::workload::Growth { files, dirs, inodes };
    assert_eq!(growth("create:30,link:40,remove:20,mkdir:10"), grown(50, 10, 20));
    assert_eq!(growth("create:10,link:30,symlink:30,remove:30"), grown(40, 0, 20));
    assert_eq!(growth("create:10,remove:50,rmdir:40"), grown(0, 0, 0));
}

#[test]
fn a_mix_that_cannot_run_on_says_so() {
    let warnings = |text| weights(text).unwrap().warnings().join("\n");
    assert!(warnings("create:2,remove:1,getattr:97").contains("grows the file set by 10000 files"));
    assert!(warnings("link:1,remove:2").contains("drains"));
    assert!(warnings("mkdir:1,getattr:9").contains("directories"));
    assert!(warnings("write").contains("never commits"));
    assert!(warnings("read:9,commit:1").contains("no unstable writes"));
    assert_eq!(warnings("create:1,link:1,symlink:1,mknod:1,remove:4,mkdir:1,rmdir:1"), "");
    assert!(spec97_with("io-size", "2MiB").unwrap().warnings()[0].contains("no file is larger"));
    let mut mail = Workload::preset("mail").unwrap();
    mail.set("setattr.truncate", "0").unwrap();
    assert!(mail.warnings()[0].contains("never truncates"));
}
