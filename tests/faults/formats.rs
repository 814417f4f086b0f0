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

/// The names in the fullest directory.
fn most_names(filer: &Filer) -> usize {
    let mut names = std::collections::HashMap::new();
    for path in filer.paths() {
        *names.entry(path.rsplit_once('/').unwrap_or_default().0.to_owned()).or_default() += 1;
    }
    names.into_values().max().unwrap()
}

/// A preset's tree, with empty files and a load that changes nothing.
fn tree_of(preset: &str, changes: &[(&str, &str)]) -> Workload {
    let mut tree = Workload::preset(preset).unwrap();
    tree.set_all([("file.size", "0")].iter().chain(changes).copied()).unwrap();
    tree.ops = workload("lookup:1").ops;
    tree
}

/// Plants `paths` as a set, and has runs of each size use it, with no file made anew.
fn is_spread_out_and_reused(workload: &Workload, paths: Vec<String>, sizes: [u64; 2]) {
    let (filer, set) = (Filer::sound(), set_name(workload, Fill::Data));
    filer.0.lock().plant_file(MARKER);
    paths.iter().for_each(|path| filer.0.lock().plant_file(&format!("wbgen/{set}/{path}")));
    for files in sizes {
        let setup = Setup { files: Some(files), ..filer.setup() };
        let mut client = Client::open(&setup, workload).unwrap();
        assert_eq!(client.flawless_trial().files, files);
        assert_eq!(client.rig.calls().calls[Op::Create], 1, "only the lock is made");
        assert_eq!(client.rig.calls().calls[Op::Rename] > 0, files == sizes[1]);
    }
    assert_eq!(most_names(&filer), 100_000);
    assert_eq!(filer.clean().unwrap().files, paths.len() as u64);
    assert_eq!(filer.paths(), [""; 0]);
}

#[test]
fn a_directory_of_too_many_files_is_spread_out_and_reused() {
    let paths = (0..151_000).map(|index| format!("f{index:08x}")).collect();
    is_spread_out_and_reused(&tree_of("mail", &[]), paths, [99_999, 151_000]);
}

#[test]
fn a_directory_of_too_many_directories_is_spread_out_and_reused() {
    let workload = tree_of("sfs2008", &[("tree.files", "1"), ("tree.symlinks", "0")]);
    // Those of the larger run, without its top directory and its one shelf.
    let dirs = forecast(&workload, Scale::Files(101_000)).unwrap().dirs - 2;
    assert!(dirs > 100_000);
    let in_dirs = (0..dirs).map(|index| format!("d{index:08x}/f00000000"));
    let paths = in_dirs.chain(["f00000000".into()]).collect();
    is_spread_out_and_reused(&workload, paths, [100, 101_000]);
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
