//! Puts things on the export that wbgen did not make. Paths run from the root: `a/b`.

use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicU32, Ordering};

use super::FaultyCore;
use super::core::{decode, header};
use crate::data::Transport;
use crate::proto::nfs3::{Call, CreateHow, Entry, Reply, SetAttrs};
use crate::proto::rpc::Caller;
use crate::server::Peer;

const STRANGER: Caller = Caller { uid: 4242, gid: 4242 };

impl FaultyCore {
    /// Makes a directory and those above it, where they are missing, and returns its handle.
    pub fn plant_dir(&self, path: &str) -> Vec<u8> {
        path.split('/').filter(|name| !name.is_empty()).fold(self.root.clone(), |dir, name| {
            let entry = Entry { dir: &dir, name: name.as_bytes() };
            let mkdir = || self.handle(Call::Mkdir { entry, attrs: SetAttrs::default() });
            self.handle(Call::Lookup(entry)).or_else(mkdir).expect("the directory can be made")
        })
    }

    pub fn plant_file(&self, path: &str) {
        let how = CreateHow::Guarded(SetAttrs::default());
        self.plant(path, |entry| self.handle(Call::Create { entry, how }));
    }

    pub fn plant_symlink(&self, path: &str, target: &str) {
        let (attrs, target) = (SetAttrs::default(), target.as_bytes());
        self.plant(path, |entry| self.handle(Call::Symlink { entry, attrs, target }));
    }

    pub fn resize(&self, object: &[u8], bytes: u64) {
        self.handle(Call::Setattr { object, attrs: SetAttrs::with_size(bytes), if_ctime: None });
    }

    /// Gives the file another name.
    pub fn plant_link(&self, file: &[u8], path: &str) {
        let (dir, name) = path.rsplit_once('/').unwrap_or(("", path));
        let entry = Entry { dir: &self.plant_dir(dir), name: name.as_bytes() };
        self.handle(Call::Link { file, entry });
    }

    /// Makes `.snapshot/hourly.0/file` in `dir`.
    pub fn plant_snapshot(&self, dir: &str) {
        self.plant_file(&format!("{dir}/.snapshot/hourly.0/file"));
    }

    /// Gives `path`, and all that is under it now, another file system id.
    pub fn move_to_other_file_system(&mut self, path: &str) {
        let found = self.core.walk().into_iter();
        let within = found.filter(|found| std::path::Path::new(&found.path).starts_with(path));
        self.fileids_elsewhere.extend(within.map(|found| found.fileid));
    }

    fn plant(&self, path: &str, make: impl FnOnce(Entry<'_>) -> Option<Vec<u8>>) {
        let (dir, name) = path.rsplit_once('/').unwrap_or(("", path));
        make(Entry { dir: &self.plant_dir(dir), name: name.as_bytes() }).expect("the name is free");
    }

    fn handle(&self, call: Call<'_>) -> Option<Vec<u8>> {
        static XID: AtomicU32 = AtomicU32::new(0);
        let mut message = header(XID.fetch_add(1, Ordering::Relaxed), STRANGER, call.op());
        call.put(&mut message, |_| {});
        let peer =
            Peer { address: (Ipv4Addr::UNSPECIFIED, 0).into(), transport: Transport::UNIVERSAL };
        let mut reply = Vec::new();
        self.core.answer(0, peer, &message, &mut reply);
        match decode(call.op(), &reply)? {
            Reply::Object { handle, .. } => handle.map(<[u8]>::to_vec),
            _ => None,
        }
    }
}
