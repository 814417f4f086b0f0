//! Random changes of names, made both on the server and on the local file system, must agree.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::proto::nfs3::{Call, FileType, Status};

use crate::client::{Client, Handle, at, nfs};

/// Each path, whether it is a directory, and a file's number of links.
fn local_tree(root: &Path, prefix: &str, tree: &mut BTreeMap<String, (bool, u32)>) {
    for entry in fs::read_dir(root.join(prefix)).unwrap().map(Result::unwrap) {
        let path = format!("{prefix}{}", entry.file_name().display());
        let metadata = entry.metadata().unwrap();
        let mut links = metadata.nlink() as u32;
        if metadata.is_dir() {
            local_tree(root, &format!("{path}/"), tree);
            // Not every file system counts a directory's links in the classic way.
            let children = fs::read_dir(entry.path()).unwrap();
            links = 2 + children.filter(|c| c.as_ref().unwrap().path().is_dir()).count() as u32;
        }
        tree.insert(path, (metadata.is_dir(), links));
    }
}

#[test]
fn the_server_agrees_with_the_local_file_system() {
    const NAMES: [&str; 4] = ["a", "b", "c", "a name that is longer than a slot holds"];
    let mut successes = [0; 6];
    for seed in 0..20 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let local = tempfile::tempdir().unwrap();
        let (mut client, core, root) = Client::of_core(1000);
        for step in 0..200 {
            let before = core.walk();
            let mut dirs: Vec<(&str, Handle)> = vec![("", root.clone())];
            let subdirs = before.iter().filter(|found| found.file_type == FileType::Directory);
            dirs.extend(subdirs.map(|found| (&found.path[..], found.handle.to_vec())));
            let [(from, from_path), (to, to_path)] = [(); 2].map(|()| {
                let (path, handle) = &dirs[random.random_range(0..dirs.len())];
                let name = NAMES[random.random_range(0..NAMES.len())];
                (at(handle, name), local.path().join(path).join(name))
            });
            let (kind, name) = (random.random_range(0..6), str::from_utf8(from.name).unwrap());
            let (ours, theirs) = match kind {
                0 => (
                    client.create(from.dir, name).map(drop),
                    fs::File::create_new(from_path).map(drop),
                ),
                1 => (client.mkdir(from.dir, name).map(drop), fs::create_dir(from_path)),
                2 => (client.call(Call::Remove(from)).map(drop), fs::remove_file(from_path)),
                3 => (client.call(Call::Rmdir(from)).map(drop), fs::remove_dir(from_path)),
                4 => (
                    client.call(Call::Rename { from, to }).map(drop),
                    fs::rename(from_path, to_path),
                ),
                _ => (
                    client.handle(Call::Lookup(from)).and_then(|file| {
                        client.call(Call::Link { file: &file, entry: to }).map(drop)
                    }),
                    fs::hard_link(from_path, to_path),
                ),
            };
            let context = format!("seed {seed}, step {step}, kind {kind}: {ours:?}, {theirs:?}");
            assert_eq!(ours.is_ok(), theirs.is_ok(), "{context}");
            successes[kind] += u32::from(ours.is_ok());
            let (after, mut expected) = (core.walk(), BTreeMap::new());
            local_tree(local.path(), "", &mut expected);
            let tree = after
                .iter()
                .map(|f| (f.path.clone(), (f.file_type == FileType::Directory, f.links)));
            assert_eq!(tree.collect::<BTreeMap<_, _>>(), expected, "{context}");
            for gone in before.iter().filter(|old| after.iter().all(|new| new.handle != old.handle))
            {
                assert_eq!(client.attrs(&gone.handle), nfs(Status::STALE), "{context}");
            }
        }
    }
    assert!(successes.iter().all(|&count| count > 20), "{successes:?}");
}
