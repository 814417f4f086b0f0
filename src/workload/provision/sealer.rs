//! Marking a verified set as used by another run, which puts the journals of earlier ones out of date.

use super::{Task, TaskError};
use crate::workload::call::{CallResult, Decoder, Request, Stamp, Stamping};
use crate::workload::fileset::{Catalogue, Entry, Name, NameText, SetRoot};

pub struct Sealer<'a> {
    catalogue: &'a Catalogue,
    root: &'a SetRoot,
    stamping: Stamping,
    is_begun: bool,
}

impl<'a> Sealer<'a> {
    /// The set's top directory must exist.
    pub fn new(catalogue: &'a mut Catalogue, root: &'a SetRoot, stamping: Stamping) -> Self {
        catalogue.seal = catalogue.seal.wrapping_add(1);
        Sealer { catalogue, root, stamping, is_begun: false }
    }
}

impl Task for Sealer<'_> {
    type Job = ();

    fn fresh_job(&mut self, _is_idle: bool) -> Option<()> {
        (!std::mem::replace(&mut self.is_begun, true)).then_some(())
    }

    fn request<'a>(&'a self, (): &(), text: &'a mut NameText) -> Request<'a> {
        let name = Name::Seal(self.catalogue.seal).spell(text);
        let entry = Entry { dir: &self.catalogue.dirs[0].handle, name };
        Request::Create { entry, guarded: false, size_bytes: None }
    }

    fn advance<D: Decoder>(
        &mut self,
        (): &(),
        outcome: CallResult<'_, D>,
    ) -> Result<Option<()>, TaskError> {
        Ok(outcome.map(|_| None)?)
    }

    fn stamp(&self, (): &()) -> Stamp {
        self.stamping.of_user(0)
    }

    fn path(&self, (): &()) -> String {
        self.root.path_of([Name::Seal(self.catalogue.seal)].into_iter())
    }

    fn progress(&self) -> u64 {
        0
    }
}
