//! Workload files, mix files, counters and Fstress folders. What is accepted must read back.

use wbgen::data::Fill;
use wbgen::workload::fileset::set_name;
use wbgen::workload::{FSTRESS_FILES, Imported, Input, Workload};

use super::inputs::files_in;

/// Parts an input into files: two are counters and their earlier state, more an Fstress folder.
const SEPARATOR: u8 = 0x1c;

pub fn seeds() -> Vec<Vec<u8>> {
    let folder = format!("{}/tests/workloads/samples/fstress", crate::PROJECT_DIR);
    let fstress = FSTRESS_FILES.map(|(name, _)| std::fs::read(format!("{folder}/{name}")).unwrap());
    let json = serde_json::to_vec(&Workload::preset("mail").unwrap().to_json()).unwrap();
    let others = vec![
        fstress.join(&SEPARATOR),
        json,
        b"getattr:60,read:40".into(),
        b"proc3 22 0 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9\n\x1c\
          proc3 22 0 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1\n"
            .into(),
    ];
    [files_in("tests/workloads/samples"), files_in("src/workload/description/presets"), others]
        .concat()
}

pub fn check(input: &[u8]) {
    let files: Vec<_> =
        input.split(|&byte| byte == SEPARATOR).map(|bytes| Input { name: "in", bytes }).collect();
    let imported = match files[..] {
        [file] => Imported::from_file(file, None, None),
        [file, earlier] => Imported::from_file(file, Some(earlier), None),
        _ => Imported::from_fstress(std::array::from_fn(|at| files.get(at).copied())),
    };
    let inline = str::from_utf8(input).ok().filter(|text| text.len() < 100);
    let inline = inline.and_then(|text| Workload::from_name_or_weights(text).ok());
    for workload in imported.ok().map(|imported| imported.workload).iter().chain(&inline) {
        assert!((workload.ops.values().sum::<f64>() - 1.0).abs() < 1e-6);
        assert!(workload.file_bytes.mean().is_finite());
        let again = Workload::from_toml(&workload.to_toml()).expect("it reads back");
        // A resumed run must find the files of the run that it carries on.
        assert_eq!(set_name(&again, Fill::Data), set_name(workload, Fill::Data));
    }
}
