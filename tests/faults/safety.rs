//! wbgen writes and removes only inside a folder that it made and marked.

use rustix::process::Signal;
use wbgen::data::{Fill, Op, Setup};
use wbgen::proto::nfs3::Status;
use wbgen::testing::faulty_server::{ErrorRule, Faults};

use crate::support::*;

/// Neither a run nor `clean` gets past what `plant` put there.
fn assert_untouched(dir: &str, plant: impl Fn(&Filer), cause: &str) {
    let filer = Filer::sound();
    plant(&filer);
    let (before, setup) = (filer.0.core().walk(), Setup { dir: dir.into(), ..filer.setup() });
    assert_refused(filer.read_with(&setup), cause, "");
    assert_refused(filer.clean_with(&setup), cause, "");
    assert_eq!(filer.0.core().walk(), before);
    let changes = [Op::Create, Op::Mkdir, Op::Setattr, Op::Write, Op::Remove, Op::Rmdir];
    assert_eq!(changes.map(|op| filer.calls_seen(op)), [0; 6]);
}

#[test]
fn a_foreign_folder_is_refused_empty_or_not() {
    assert_untouched("wbgen", |filer| _ = filer.0.lock().plant_dir("wbgen"), "did not make it");
    let lookalike = "wbgen/set-data-8ff1fb833176defc/f00000000";
    assert_untouched("wbgen", |filer| filer.0.lock().plant_file(lookalike), "did not make it");
    assert_untouched("wbgen", |filer| filer.0.lock().plant_file("wbgen"), "is no folder");
}

#[test]
fn a_later_format_is_refused() {
    let plant = |filer: &Filer| filer.0.lock().plant_file("wbgen/WBGEN-FOLDER-V2");
    assert_untouched("wbgen", plant, "later version");
}

#[test]
fn a_dir_that_climbs_out_or_passes_a_symlink_is_refused() {
    let plant = |filer: &Filer| {
        filer.0.lock().plant_file("real/wbgen/WBGEN-FOLDER-V1");
        filer.0.lock().plant_symlink("link", "real");
    };
    for dir in ["link", "link/wbgen"] {
        assert_untouched(dir, plant, "follows no symlink");
    }
    for dir in ["..", "../x", "/real/wbgen", "real/../real/wbgen", "."] {
        assert_untouched(dir, plant, "inside the export");
        for command in ["--rate 1", "clean"] {
            let (code, _, message) = Filer::sound().spawn(&format!("{command} --dir {dir}")).end();
            assert!(code == Some(2) && message.contains("inside the export"), "{message}");
        }
    }
}

#[test]
fn only_the_last_part_of_dir_is_made_and_removed() {
    let filer = Filer::sound();
    let setup = Setup { dir: "team/wbgen".into(), ..filer.setup() };
    assert_refused(filer.read_with(&setup), "above team/wbgen", "--dir");
    filer.0.lock().plant_dir("team");
    filer.read_with(&setup).unwrap();
    filer.clean_with(&setup).unwrap();
    assert_eq!(filer.paths(), ["team"]);
}

#[test]
fn a_folder_that_another_run_is_about_to_mark_is_taken() {
    let filer = Filer::sound();
    filer.0.lock().plant_dir("wbgen");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the folder is listed", || filer.calls_seen(Op::Readdir) > 0);
            filer.0.lock().plant_file(MARKER);
        });
        filer.read().unwrap();
    });
}

#[test]
fn a_mkdir_that_is_run_twice_does_not_make_the_folder_foreign() {
    let filer = Filer::with(failing(Op::Mkdir, Status::JUKEBOX));
    let setup = Setup { transport: wbgen::data::Transport::Udp, ..filer.setup() };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("MKDIR is tried", || filer.calls_seen(Op::Mkdir) > 0);
            filer.set(Faults { lose_reply: 1.0, ..Faults::default() });
            wait_until("it is run", || filer.paths() == ["wbgen"]);
            filer.0.core().restart(None);
            filer.heal();
        });
        filer.read_with(&setup).unwrap();
    });
}

#[test]
fn clean_leaves_all_that_strangers_made() {
    for no_attributes in [false, true] {
        let filer = Filer::with(Faults { no_attributes, ..Faults::default() });
        filer.read().unwrap();
        let (set, ours) = (filer.set_path(), filer.paths());
        let mut core = filer.0.lock();
        core.plant_file("theirs/f00000000");
        core.plant_file("wbgen/notes");
        core.plant_file("wbgen/set-data-of-mine/f00000000");
        core.plant_symlink("wbgen/set-data-0000000000000000", "../theirs");
        core.plant_snapshot("wbgen");
        core.plant_file(&format!("{set}/.snapshot/d00000000/f00000000"));
        core.plant_file(&format!("{set}/d00000001/f00000000.bak"));
        core.plant_symlink(&format!("{set}/d00000099"), "../../theirs");
        core.plant_file(&format!("{set}/d00000098"));
        core.plant_file(&format!("{set}/f00000099/f00000000"));
        core.plant_file(&format!("{set}/d00000097/f00000000"));
        core.move_to_other_file_system(&format!("{set}/d00000097"));
        drop(core);
        let holders = ["wbgen".into(), MARKER.into(), format!("{set}/d00000001"), set];
        let mut expected = filer.paths();
        expected.retain(|path| !ours.contains(path) || holders.contains(path));

        let cleaned = filer.clean().unwrap();
        assert_eq!(filer.paths(), expected);
        assert_eq!((cleaned.files, cleaned.dirs, cleaned.left_alone.len()), (221, 19, 8));
    }
}

#[test]
fn the_builder_stops_at_a_stranger_under_one_of_its_names() {
    type Plant = fn(&Filer, &str);
    let symlink: Plant = |filer, path| filer.0.lock().plant_symlink(path, "/theirs");
    let folder: Plant = |filer, path| filer.0.lock().plant_file(&format!("{path}/file"));
    let mounted: Plant = |filer, path| {
        filer.0.lock().plant_dir(path);
        filer.0.lock().move_to_other_file_system(path);
    };
    let cases = [
        ("", symlink),
        ("/d00000003", symlink),
        ("/d00000003", mounted),
        ("/d00000003/f00000001", symlink),
        ("/d00000003/f00000001", folder),
        ("/d00000003/x00000001", folder),
    ];
    let built = Filer::sound();
    built.read().unwrap();
    for (below, plant) in cases {
        for no_attributes in [false, true] {
            let filer = Filer::with(Faults { no_attributes, ..Faults::default() });
            let path = built.set_path() + below;
            filer.0.lock().plant_file(MARKER);
            plant(&filer, &path);
            let theirs =
                || filer.0.core().walk().into_iter().filter(|found| found.path.starts_with(&path));
            let before: Vec<_> = theirs().collect();
            assert_refused(filer.read(), "is not what wbgen made", "Move it away");
            assert_eq!(theirs().collect::<Vec<_>>(), before);
        }
    }
}

#[test]
fn the_builder_checks_a_directory_that_appears_after_the_survey() {
    let built = Filer::sound();
    built.read().unwrap();
    let errors = vec![ErrorRule::always(&[Op::Mkdir], Status::JUKEBOX)];
    let filer = Filer::with(Faults { errors, no_attributes: true, ..Faults::default() });
    filer.0.lock().plant_file(MARKER);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the build begins", || filer.calls_seen(Op::Mkdir) > 0);
            let mut core = filer.0.lock();
            core.plant_dir(&built.set_path());
            core.move_to_other_file_system(&built.set_path());
            core.faults.errors.clear();
        });
        assert_refused(filer.read(), "is not what wbgen made", "Move it away");
    });
    assert_eq!(filer.paths(), ["wbgen", MARKER, &built.set_path()]);
}

#[test]
fn a_load_leaves_strangers_beside_its_files_alone() {
    let filer = Filer::sound();
    filer.read().unwrap();
    let set = filer.set_path();
    filer.0.lock().plant_file(&format!("{set}/d00000000/theirs"));
    filer.0.lock().plant_snapshot(&set);
    let theirs = || filer.0.core().walk().into_iter().filter(|found| found.uid == 4242);
    let before: Vec<_> = theirs().collect();
    filer.client().flawless_trial();
    assert_eq!((theirs().collect(), before.len()), (before.clone(), 4));
}

#[test]
fn a_full_export_is_explained_and_can_be_cleaned() {
    let filer = Filer::with(failing(Op::Create, Status::NOSPC));
    assert_refused(filer.read(), "NFS3ERR_NOSPC", "--files");
    assert_eq!(filer.paths(), [""; 0], "no unmarked folder stays in the way");
    filer.set(failing(Op::Write, Status::DQUOT));
    assert_refused(filer.read(), "NFS3ERR_DQUOT", "--fill sparse");
    filer.0.lock().faults.errors = vec![ErrorRule::out_of_space()];
    assert!(filer.clean().unwrap().files > 0);
    assert_eq!(filer.paths(), [""; 0]);
}

#[test]
fn a_build_that_was_killed_is_carried_on() {
    let run = "--rate 50 --duration 100ms --warmup 0 --mix read:1 --files 300 --file-size 8k";
    let slow = Faults {
        short_transfer_bytes: Some(1024),
        delay_reply: 1.0,
        delay: std::time::Duration::from_millis(100),
        ..Faults::default()
    };
    let (filer, whole) = (Filer::with(slow), Filer::sound());
    let (killed, undisturbed) = (filer.spawn(run), whole.spawn(run));
    wait_until("files are being written", || filer.calls_seen(Op::Write) > 300);
    killed.signal(Signal::KILL);
    killed.end();
    undisturbed.end();
    filer.heal();
    wait_until("the server has caught up", || filer.0.connections() == 0);
    let sizes = filer.0.core().walk().into_iter().filter(|found| found.path.contains("/f0"));
    let finished = sizes.filter(|found| found.size_bytes == 8192).count() as u64;
    assert!(finished < 300 && filer.locks().len() == 1);
    let writes = filer.calls_seen(Op::Write);

    let (code, _, message) = filer.spawn(run).end();
    assert!(matches!(code, Some(0 | 3)) && !message.contains("watching"), "{message}");
    assert_eq!(filer.listing(), whole.listing());
    assert_eq!(filer.calls_seen(Op::Write) - writes, 300 - finished);
}

#[test]
fn a_set_with_other_parameters_stays_as_it_is() {
    let filer = Filer::sound();
    filer.read().unwrap();
    let first = filer.listing();
    let other = filer.read_with(&Setup { fill: Some(Fill::Sparse), ..filer.setup() }).unwrap();
    assert!(other.notices.0.lock().unwrap().contains("a set made with other parameters"));
    assert_eq!(filer.listing()[..first.len()], first);

    let smaller = filer.read_with(&Setup { files: Some(150), ..filer.setup() }).unwrap();
    assert!(smaller.notices.0.lock().unwrap().contains("50 files of an earlier, larger set"));
    assert_eq!(filer.clean().unwrap().files, 2 * 221);
    assert_eq!(filer.paths(), [""; 0]);
}
