//! A call of every shape that wbgen sends, with random arguments.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::proto::nfs3::{Entry, Page};
use wbgen::proto::nfs4::ClientRole::{OfDataServer, OfMetadataServer, WithoutPnfs};
use wbgen::proto::nfs4::{
    Bitmap, Call, ClientId, Dialect, Limits, LoneCall, NewObject, Opener, Sequence, SetAttrs,
    Stateid,
};

/// What every byte of a WRITE is.
pub const FILL: u8 = 0xa5;
const PATHS: [&str; 4] = ["/", "/srv", "vol//a/./b/", "/a/bb/ccc/dddd/eeeee"];

pub struct Shapes {
    pub dialect: Dialect,
    pub sequence: Sequence,
    handles: [Vec<u8>; 2],
    names: [Vec<u8>; 2],
    seed: u64,
}

impl Shapes {
    pub fn new(seed: u64) -> Shapes {
        let r = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let supported = if r.random() { Bitmap::ALL } else { Bitmap(r.random()) };
        let dialect = Dialect { minor_version: r.random_range(1..=2), supported };
        let [number, slot, highest_slot] = r.random();
        let sequence = Sequence { session: r.random(), number, slot, highest_slot };
        let mut bytes = |most| (0..r.random_range(1..=most)).map(|_| r.random()).collect();
        let (handles, names) = ([128, 128].map(&mut bytes), [255, 8].map(&mut bytes));
        Shapes { dialect, sequence, handles, names, seed: r.random() }
    }

    /// Puts `handle` in place of the random ones, so that the calls get past a server's door.
    pub fn aim_at(&mut self, handle: Vec<u8>) {
        self.handles = [handle.clone(), handle];
    }

    pub fn calls(&self) -> Vec<Call<'_>> {
        let r = &mut Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let [entry, to] = [0, 1].map(|n| Entry { dir: &self.handles[n], name: &self.names[n] });
        let (file, object, stateid, offset) = (to.dir, to.dir, Stateid(r.random()), r.random());
        let opener = Opener { owner: 0, client_id: r.random(), writes: r.random() };
        let attrs = SetAttrs {
            size_bytes: r.random::<bool>().then(|| r.random()),
            mode: r.random::<bool>().then(|| r.random()),
            touches: r.random(),
        };
        let page = Page { cookie: r.random(), verifier: r.random(), max_bytes: r.random() };
        let mut calls = vec![
            Call::Renew,
            Call::ReclaimComplete,
            Call::Walk { path: PATHS[r.random_range(..PATHS.len())].as_bytes() },
            Call::Setattr { object, attrs },
            Call::Lookup(entry),
            Call::Access { object, rights: r.random() },
            Call::Readlink(file),
            Call::Read { file, stateid, offset, bytes: r.random() },
            Call::Write { file, stateid, offset, bytes: r.random_range(..99), stable: r.random() },
            Call::Commit(file),
            Call::OpenNew { entry, opener, guarded: r.random(), attrs },
            Call::Open { file, opener },
            Call::OpenByName { entry, opener },
            Call::Reclaim { file, opener },
            Call::Close { file, stateid },
            Call::Remove(entry),
            Call::Rename { from: entry, to },
            Call::Link { file, entry },
        ];
        let wanted =
            [Bitmap::FULL, Bitmap::FSSTAT, Bitmap::FSINFO, Bitmap::PATHCONF, Bitmap::CAPABILITIES];
        calls.extend(wanted.map(|attrs| Call::Getattr { object, attrs }));
        let objects =
            [NewObject::Directory, NewObject::Fifo, NewObject::Symlink { target: to.name }];
        calls.extend(objects.map(|object| Call::Create { entry, object, attrs }));
        calls.extend([false, true].map(|plus| Call::Readdir { dir: entry.dir, page, plus }));
        calls
    }

    pub fn lone_calls(&self) -> [LoneCall<'_>; 5] {
        let r = &mut Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let [call_bytes, reply_bytes, cached_reply_bytes, operations, slots] = r.random();
        let limits = Limits { call_bytes, reply_bytes, cached_reply_bytes, operations, slots };
        let client = ClientId { id: r.random(), sequence: r.random() };
        let role = [WithoutPnfs, OfMetadataServer, OfDataServer][r.random_range(..3usize)];
        [
            LoneCall::ExchangeId { owner: &self.names[0], verifier: r.random(), role },
            LoneCall::CreateSession { client, limits, role },
            LoneCall::BindConnection(r.random()),
            LoneCall::DestroySession(r.random()),
            LoneCall::DestroyClientid(r.random()),
        ]
    }

    pub fn args(&self, call: Call<'_>) -> Vec<u8> {
        let mut args = Vec::new();
        call.put(&mut args, self.dialect, self.sequence, |room| room.fill(FILL));
        args
    }

    pub fn lone_args(&self, call: LoneCall<'_>) -> Vec<u8> {
        let mut args = Vec::new();
        call.put(&mut args, self.dialect);
        args
    }

    pub fn all_args(&self) -> Vec<Vec<u8>> {
        let lone = self.lone_calls().map(|call| self.lone_args(call));
        self.calls().into_iter().map(|call| self.args(call)).chain(lone).collect()
    }
}
