//! What the fuzz targets share: their seeds, and a way to cut one input into several.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;

use wbgen::data::Transport;
use wbgen::proto::nfs3::{self, Call, CreateHow, Entry, FileType, Page, SetAttrs, Stability};
use wbgen::proto::rpc::{CallHeader, Credential};
use wbgen::proto::{mount, portmap};
use wbgen::server::{Core, CoreOptions, Peer};

/// The contents of the files in one of the project's folders.
pub fn files_in(folder: &str) -> Vec<Vec<u8>> {
    let folder = Path::new(crate::PROJECT_DIR).join(folder);
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|e| e.unwrap().path()).collect();
    paths.sort();
    paths.iter().filter_map(|path| fs::read(path).ok()).collect()
}

/// Each piece follows its length in two bytes.
pub fn pieces(mut input: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = input.split_first_chunk()?;
        let piece;
        (piece, input) = rest.split_at(usize::from(u16::from_be_bytes(*length)).min(rest.len()));
        Some(piece)
    })
}

/// The inverse of [`pieces`].
pub fn joined(pieces: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let with_length = |piece: &[u8]| [&(piece.len() as u16).to_be_bytes(), piece].concat();
    pieces.iter().flat_map(|piece| with_length(piece.as_ref())).collect()
}

pub fn small_server() -> Core {
    Core::new(CoreOptions { max_objects: 16, ..CoreOptions::default() })
}

pub fn answer(server: &Core, call: &[u8]) -> Option<Vec<u8>> {
    let peer = Peer { address: (Ipv4Addr::LOCALHOST, 700).into(), transport: Transport::Udp };
    let mut reply = Vec::new();
    server.answer(0, peer, call, &mut reply).then_some(reply)
}

/// A call of every kind, each with the reply of a [`small_server`] that takes them in this order.
pub fn conversation() -> Vec<(Vec<u8>, Vec<u8>)> {
    let server = small_server();
    let user = Credential::Sys { machine_name: b"m".into(), uid: 1, gid: 1, groups: vec![2] };
    let mut said = Vec::new();
    let mut say = |program, procedure, args: &[u8]| {
        let mut call = Vec::new();
        CallHeader::new(program, &user).put(&mut call, said.len() as u32, procedure);
        call.extend(args);
        let reply = answer(&server, &call).unwrap();
        said.push((call, reply));
    };
    let lookup = portmap::LOOKUP_PROCEDURE;
    say(portmap::PORTMAP, lookup, &portmap::getport_args(nfs3::PROGRAM, portmap::PROTOCOL_TCP));
    say(portmap::RPCBIND, lookup, &portmap::getaddr_args(nfs3::PROGRAM, "tcp"));
    say(mount::PROGRAM, mount::MNT, &mount::path_args(b"/export"));
    say(mount::PROGRAM, mount::EXPORT, &[]);
    let mut nfs = |call: Call| {
        let mut args = Vec::new();
        call.put(&mut args, |_| {});
        say(nfs3::PROGRAM, call.op() as u32, &args);
    };
    let (dir, attrs) = (&server.root_handle()[..], SetAttrs::default());
    let entry = |name: &'static str| Entry { dir, name: name.as_bytes() };
    nfs(Call::Create { entry: entry("a"), how: CreateHow::Guarded(attrs) });
    nfs(Call::Symlink { entry: entry("b"), attrs, target: b"a" });
    let found = server.walk();
    let (file, page) = (&found[0].handle[..], Page { max_bytes: 2048, ..Page::default() });
    [
        Call::Null,
        Call::Getattr(file),
        Call::Setattr { object: file, attrs, if_ctime: None },
        Call::Lookup(entry("a")),
        Call::Access { object: file, rights: 63 },
        Call::Readlink(&found[1].handle),
        Call::Write { file, offset: 0, bytes: 9, stability: Stability::Unstable },
        Call::Read { file, offset: 0, bytes: 9 },
        Call::Commit { file, offset: 0, bytes: 0 },
        Call::Mkdir { entry: entry("c"), attrs },
        Call::Mknod { entry: entry("d"), file_type: FileType::Fifo, attrs, device: 0 },
        Call::Link { file, entry: entry("e") },
        Call::Rename { from: entry("e"), to: entry("f") },
        Call::Readdir { dir, page },
        Call::Readdirplus { dir, page },
        Call::Remove(entry("f")),
        Call::Rmdir(entry("c")),
        Call::Fsstat(dir),
        Call::Fsinfo(dir),
        Call::Pathconf(dir),
    ]
    .into_iter()
    .for_each(nfs);
    said
}
