use wbgen::data::Op;
use wbgen::workload::Workload;
use wbgen::workload::fileset::{Layout, Scale};

const COLUMNS: [&str; 7] =
    ["spec97", "web-server", "web-proxy", "database", "peer-to-peer", "mail", "news"];

/// Table 2 of the Fstress paper, in percent.
const TABLE_2: [(Op, [u32; 7]); 13] = [
    (Op::Lookup, [27, 14, 14, 0, 1, 27, 1]),
    (Op::Read, [18, 28, 6, 61, 54, 14, 22]),
    (Op::Write, [9, 0, 23, 31, 35, 24, 64]),
    (Op::Getattr, [11, 55, 18, 3, 1, 3, 0]),
    (Op::Readlink, [7, 0, 0, 0, 0, 0, 0]),
    (Op::Readdir, [2, 1, 1, 0, 0, 0, 1]),
    (Op::Create, [1, 0, 11, 0, 1, 0, 1]),
    (Op::Remove, [1, 0, 11, 0, 1, 0, 1]),
    (Op::Fsstat, [1, 1, 1, 0, 1, 1, 1]),
    (Op::Setattr, [1, 0, 0, 0, 0, 4, 0]),
    (Op::Readdirplus, [9, 0, 0, 0, 0, 0, 0]),
    (Op::Access, [7, 1, 4, 1, 1, 3, 1]),
    (Op::Commit, [5, 0, 12, 4, 5, 24, 8]),
];

#[test]
fn the_mixes_are_those_of_the_paper() {
    for (column, name) in COLUMNS.into_iter().enumerate() {
        let workload = Workload::preset(name).unwrap();
        let total: u32 = TABLE_2.iter().map(|(_, row)| row[column]).sum();
        for (op, row) in TABLE_2 {
            assert_eq!(workload.ops[op], f64::from(row[column]) / f64::from(total), "{name} {op}");
        }
    }
}

#[test]
fn the_mean_file_sizes_are_the_published_ones() {
    let published_kib = [
        ("web-server", 10.5),
        ("web-proxy", 10.5),
        ("peer-to-peer", 3.7 * 1024.0),
        ("mail", 4.7),
        ("sfs2008", 531.0),
    ];
    for (name, kib) in published_kib {
        let mean_kib = Workload::preset(name).unwrap().file_bytes.mean() / 1024.0;
        assert!((mean_kib / kib - 1.0).abs() < 0.005, "{name}: {mean_kib}");
    }
}

#[test]
fn the_manual_gives_each_presets_files_per_call_per_second() {
    let manual = include_str!("../../docs/workloads.md");
    for preset in Workload::presets() {
        let row = manual.lines().find(|row| row.starts_with(&format!("| `{}` |", preset.name)));
        let files = |rate_per_s| -> u64 {
            let scales = Scale::RatePerS(rate_per_s).by_part(&preset).unwrap();
            let parts = preset.parts().zip(scales);
            parts.map(|((part, _), scale)| Layout::new(part, scale).unwrap().files()).sum()
        };
        let expected = match (files(1000.0), files(2000.0)) {
            (0, _) => "none".into(),
            (fewer, more) if fewer == more => format!("{fewer} in all"),
            (fewer, more) => (((more - fewer) as f64 / 100.0).round() / 10.0).to_string(),
        };
        assert_eq!(row.unwrap().split('|').nth(4).unwrap().trim(), expected, "{}", preset.name);
    }
}

#[test]
fn every_preset_reads_back_from_its_own_toml() {
    assert_eq!(Workload::presets().count(), 16);
    for preset in Workload::presets() {
        assert_eq!(Workload::from_toml(&preset.to_toml()).unwrap(), preset);
    }
}

#[test]
fn no_preset_draws_a_warning() {
    for preset in Workload::presets() {
        assert_eq!(preset.warnings(), [""; 0], "{}", preset.name);
    }
}

#[test]
fn the_proxy_model_comes_near_the_papers_mix() {
    let (model, paper) = (Workload::web_proxy(0.56, 0.21), Workload::preset("web-proxy").unwrap());
    for op in Op::NFS3 {
        assert!((model.ops[*op] - paper.ops[*op]).abs() < 0.01, "{op}: {}", model.ops[*op]);
    }
    for (memory, disk) in [(0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)] {
        let model = Workload::web_proxy(memory, disk);
        assert!((model.ops.values().sum::<f64>() - 1.0).abs() < 1e-12);
        assert_eq!(model.ops[Op::Create] > 0.0, memory + disk == 0.0);
        assert_eq!(model.warnings(), [""; 0]);
    }
}
