//! The version that a mount speaks, and all that its callers need for that.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::data::{NfsVersion, Setup, StateidUse};
use crate::engine::nfs4::{Cluster, Nfs4Options, Nfs4State, Terms};
use crate::engine::{Addresses, Codec};
use crate::proto::rpc::{CallHeader, Credential, Program};
use crate::proto::{nfs3, nfs4};
use crate::workload::Payload;

#[derive(Clone, Debug)]
pub struct Protocol {
    pub version: NfsVersion,
    pub header: CallHeader,
    /// `None` under version 3.
    pub terms: Option<Terms>,
    opens_files: bool,
    /// Under `--pnfs`: what all callers of the mount have learnt.
    cluster: Option<Arc<Mutex<Cluster>>>,
}

/// What a caller needs of version 4's state.
#[derive(Clone, Copy, Debug)]
pub struct StateNeeds {
    pub slots: u32,
    pub open_files: u32,
    pub writes: bool,
    pub is_hard_mount: bool,
    /// Under `--pnfs`. Otherwise its transfers go through the metadata server.
    pub uses_layouts: bool,
}

pub fn program_of(version: NfsVersion) -> Program {
    if version.minor().is_some() { nfs4::PROGRAM } else { nfs3::PROGRAM }
}

impl Protocol {
    pub fn new(version: NfsVersion, credential: &Credential, setup: &Setup) -> Protocol {
        let terms = version.minor().map(Terms::unknown);
        let program = program_of(version);
        let opens_files = setup.stateid != Some(StateidUse::Anonymous);
        Protocol {
            version,
            header: CallHeader::new(program, credential),
            terms,
            opens_files,
            cluster: setup.pnfs.then(Arc::default),
        }
    }

    pub fn learn(&self, more: Cluster) {
        self.cluster().into_iter().for_each(|mut cluster| cluster.merge(more.clone()));
    }

    fn cluster(&self) -> Option<MutexGuard<'_, Cluster>> {
        self.cluster.as_ref().map(|it| it.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn codec(&self, payload: Payload, addresses: &Addresses) -> Codec {
        Codec::new(self.header.clone(), payload, rand::random(), addresses)
    }

    /// `None` under version 3.
    pub fn state(
        &self,
        payload: Payload,
        needs: StateNeeds,
        addresses: &Addresses,
        stream: usize,
    ) -> Option<Nfs4State> {
        let StateNeeds { slots, open_files, writes, is_hard_mount, uses_layouts } = needs;
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        // The luck tells workers, ranks and containers apart, and the rest is for the server's log.
        let owner = format!("wbgen/{host}/{}/{:016x}", std::process::id(), rand::random::<u64>());
        let opens_files = self.opens_files;
        let pnfs = self.cluster().filter(|_| uses_layouts).map(|known| known.clone());
        let options =
            Nfs4Options { owner, slots, open_files, opens_files, writes, is_hard_mount, pnfs };
        let codec = self.codec(payload, addresses);
        Some(Nfs4State::new(codec, self.terms?, options, addresses, stream))
    }
}
