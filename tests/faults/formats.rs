//! File sets that a release left on an export must open, whole, in every later one.
//!
//! Nothing here may ever be brought into line with the code.

use wbgen::data::{Fill, Op, Setup};
use wbgen::rig::forecast;
use wbgen::workload::Workload;
use wbgen::workload::fileset::{Scale, set_name};

use crate::support::*;

/// `path type size`, as `--mix spec97 --files 60` makes it, after some files were renamed.
const FORMAT_1: &str = include_str!("samples/format-1.txt");

#[test]
fn a_set_of_format_1_is_adopted_whole_and_cleaned() {
    let filer = Filer::sound();
    for line in FORMAT_1.lines() {
        match line.split(' ').collect::<Vec<_>>()[..] {
            [path, "d", _] => _ = filer.0.lock().plant_dir(path),
            [path, "l", _] => filer.0.lock().plant_symlink(path, "f00000000"),
            [path, _, bytes] => {
                filer.0.lock().plant_file(path);
                filer.resize(path, bytes.parse().unwrap());
            }
            _ => panic!("{line}"),
        }
    }
    let before = filer.0.core().walk();
    let mix = Workload::from_name_or_weights("lookup:1,read:1,readlink:1").unwrap();
    let mut client = Client::open(&Setup { files: Some(60), ..filer.setup() }, &mix).unwrap();
    assert_eq!(client.flawless_trial().files, 60);
    client.rig.close();
    let changes = [Op::Create, Op::Remove, Op::Write, Op::Mkdir, Op::Symlink];
    assert_eq!(changes.map(|op| filer.calls_seen(op)), [1, 1, 0, 0, 0], "the lock comes and goes");
    assert_eq!(filer.0.core().walk()[1..], before[1..]);

    assert_eq!(filer.clean().unwrap().files, 60 + 21);
    assert_eq!(filer.paths(), [""; 0]);
}

#[test]
fn the_presets_keep_their_sets() {
    for line in include_str!("samples/preset-sets.txt").lines() {
        let name = line.split(' ').next().unwrap();
        let workload = Workload::preset(name).unwrap();
        let [data, sparse] = [Fill::Data, Fill::Sparse].map(|fill| set_name(&workload, fill));
        let set = forecast(&workload, Scale::RatePerS(100.0)).unwrap();
        let size = format!("{} dirs {} files {} bytes", set.dirs, set.files, set.bytes);
        assert_eq!(format!("{name} {data} {sparse} {size}"), line);
    }
}
