//! Workloads of several parts, and rates in bytes.

use wbgen::data::Op;
use wbgen::data::units::parse_bandwidth;
use wbgen::rig::{forecast, rate_for_bandwidth};
use wbgen::workload::fileset::Scale;
use wbgen::workload::{FileOrder, Workload};

fn shares(blend: &Workload) -> Vec<(&str, f64)> {
    blend.parts().map(|(part, share)| (&*part.name, (share * 1e6).round() / 1e6)).collect()
}

#[test]
fn the_sample_of_version_2_means_what_it_meant_and_reads_back() {
    let blend = Workload::from_toml(include_str!("samples/blend-version-2.toml")).unwrap();
    assert_eq!(shares(&blend), [("mail", 0.3), ("scans", 0.7)]);
    let parts: Vec<_> = blend.parts().map(|(part, _)| part).collect();
    assert_eq!(parts[0].ops, Workload::preset("mail").unwrap().ops);
    assert_eq!([0, 1].map(|at| parts[at].data.compression_ratio), [2.0, 1.0]);
    assert_eq!((parts[1].getattr_dir_share, parts[1].read.order), (0.25, FileOrder::Shuffled));
    assert!((blend.ops[Op::Read] - (0.3 * 0.14 + 0.7 * 0.75)).abs() < 1e-12);
    assert_eq!(blend.arrival, "on:1s,off:4s".parse().ok());
    assert_eq!(Workload::from_toml(&blend.to_toml()), Ok(blend));
}

#[test]
fn only_what_version_1_cannot_say_is_written_as_version_2() {
    let version = |mix| Workload::from_name_or_weights(mix).unwrap().to_toml()[..11].to_owned();
    assert_eq!(["spec97", "null:1,read:1"].map(version), ["version = 1"; 2]);
    assert_eq!(["ai-training", "mail:1,null:1"].map(version), ["version = 2"; 2]);
}

#[test]
fn a_change_goes_to_every_part_or_to_the_one_that_is_named() {
    let mut blend = Workload::from_name_or_weights("eda:60,database:40").unwrap();
    assert_eq!(shares(&blend), [("eda/front-end", 0.4), ("eda/back-end", 0.2), ("database", 0.4)]);
    let changes =
        [("io-size", "4KiB"), ("part.database.read.size", "1KiB"), ("part.database.share", "70%")];
    blend.set_all(changes.into_iter().chain([("ops.write", "0")])).unwrap();
    let sizes: Vec<_> = blend.parts().map(|(part, _)| part.read.bytes.max()).collect();
    assert_eq!((sizes, blend.ops[Op::Write]), (vec![4096.0, 4096.0, 1024.0], 0.0));
    assert_eq!(shares(&blend), [("eda/front-end", 0.2), ("eda/back-end", 0.1), ("database", 0.7)]);
    assert_eq!(forecast(&blend, Scale::Files(5000)).unwrap().files, 5000);
}

#[test]
fn a_wrong_blend_is_told_its_fault() {
    for (text, hint) in [
        ("[[part]]\nbase = 'mail'", "no share"),
        ("[[part]]\nshare = 0", "no weight"),
        ("[part]\nshare = 1", "[[part]]"),
        ("part = [1]", "[[part]]"),
        ("[[part]]\nshare = 1\narrival = 'poisson'", "line 3"),
        ("[[part]]\nshare = 1\nname = 'a'\n[[part]]\nshare = 1\nname = 'A'", "two parts"),
        (&"[[part]]\nshare = 1\n".repeat(17), "at most 16"),
    ] {
        let error = Workload::from_toml(text).unwrap_err().to_string();
        assert!(error.contains(hint), "{text}: {error}");
    }
    for (mix, hint) in [("mail:1,read:1", "preset"), ("mail:1,mail:2", "two"), ("mail:x", "weight")]
    {
        let error = Workload::from_name_or_weights(mix).unwrap_err().to_string();
        assert!(error.contains(hint), "{mix}: {error}");
    }
}

#[test]
fn eda_and_ai_training_have_their_published_totals() {
    let (eda, training) =
        (Workload::preset("eda").unwrap(), Workload::preset("ai-training").unwrap());
    let bytes_per_call = 1e9 / rate_for_bandwidth(1e9, &eda, None, None).unwrap().per_s();
    assert!((15_000.0..17_000.0).contains(&bytes_per_call), "{bytes_per_call}");
    let mib = forecast(&eda, Scale::RatePerS(4500.0)).unwrap().bytes as f64 / f64::from(1 << 20);
    assert!((mib / 110_520.0 - 1.0).abs() < 0.02, "{mib}");
    let sizes = (0..10).map(|tenth| training.file_bytes.quantile(f64::from(tenth) / 10.0 + 0.05));
    let deviation = (sizes.map(|bytes| (bytes - 146.6e6).powi(2)).sum::<f64>() / 10.0).sqrt();
    assert!((deviation / 68e6 - 1.0).abs() < 0.01, "{deviation}");
    assert!((training.file_bytes.mean() / 146.6e6 - 1.0).abs() < 0.001);
}

#[test]
fn a_bandwidth_has_bytes_or_bits_in_tens_or_twos() {
    let parsed = ["10GB/s", "1.5 KiB/s", "8Gbit/s", "8Gb/s", "5B/s"].map(parse_bandwidth);
    assert_eq!(parsed, [1e10, 1536.0, 1e9, 1e9, 5.0].map(Ok));
    for wrong in ["10gb/s", "10GB", "10G/s", "0GB/s", "-1GB/s", "GB/s", "1e400GB/s"] {
        assert!(parse_bandwidth(wrong).is_err(), "{wrong}");
    }
}

#[test]
fn a_blend_has_the_lowest_latency_limit_of_its_parts_and_takes_one_mix_for_all() {
    let blend = |text| Workload::from_name_or_weights(text).unwrap();
    assert_eq!(blend("checkpoint:1,mail:1").max_latency, None);
    assert_eq!(blend("checkpoint:1,sfs2008:1").max_latency.unwrap().as_millis(), 20);
    let mut reads = blend("eda");
    reads.set("ops", "read").unwrap();
    assert!(reads.parts().all(|(part, _)| part.ops[Op::Read] == 1.0));
}

#[test]
fn no_part_beyond_the_limit_is_looked_at() {
    let text = "version = 2\n".to_owned() + &"[[part]]\nshare = 1\n".repeat(17);
    let refusal = Workload::from_toml(&(text + "[[part]]\nshare = 'none'\n")).unwrap_err();
    assert!(refusal.to_string().contains("at most 16 parts"), "{refusal}");
}
