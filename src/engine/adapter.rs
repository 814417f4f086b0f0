//! A source of requests joined to one protocol version.

use super::caller::Caller;
use super::nfs3_adapter::Nfs3Caller;
use super::nfs4::{Cluster, Nfs4Caller};
use crate::data::{PerOpcode, SessionFacts};
use crate::workload::Source;

pub trait Adapter: Caller {
    type Source;

    fn source(&mut self) -> &mut Self::Source;

    /// With the operations that the server has run inside its calls.
    fn finish(self) -> (Self::Source, PerOpcode<u64>, Option<SessionFacts>);

    /// What it has learnt of the data servers.
    fn cluster(&self) -> Cluster {
        Cluster::default()
    }
}

impl<S: Source> Adapter for Nfs3Caller<S> {
    type Source = S;

    fn source(&mut self) -> &mut S {
        &mut self.source
    }

    fn finish(self) -> (S, PerOpcode<u64>, Option<SessionFacts>) {
        (self.source, PerOpcode::default(), None)
    }
}

impl<S: Source> Adapter for Nfs4Caller<S> {
    type Source = S;

    fn source(&mut self) -> &mut S {
        &mut self.source
    }

    fn finish(self) -> (S, PerOpcode<u64>, Option<SessionFacts>) {
        (self.source, self.state.operations, Some(self.state.facts()))
    }

    fn cluster(&self) -> Cluster {
        self.state.cluster()
    }
}
