//! Finding a journal's sets on the exports, and reading them back. It takes no lock, and writes nothing.

use std::sync::Arc;

use super::claim::find_folder;
use super::lock::Lock;
use super::populate::Work;
use super::provisioner::run_task;
use crate::data::units::printable;
use crate::data::{Failure, ReadBack, Setup, WireCounts};
use crate::rig::context::Context;
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;
use crate::workload::journal::{Ledger, PromisedSet, ReadBackTask};
use crate::workload::{DataShape, Payload};

/// A LOOKUP and a few READs.
const CALLS_PER_NAME: u64 = 4;

/// Also returns the calls that it took.
pub fn read_back(
    setup: &Setup,
    ledger: &Ledger,
    notifier: Arc<dyn Notifier>,
    interrupt: Interrupt,
) -> Result<(ReadBack, WireCounts), Failure> {
    let (mut all, mut calls) = (ReadBack::default(), WireCounts::default());
    let mut unfound = Vec::from_iter(&ledger.sets);
    for (setup, name) in setup.by_export() {
        let read = Context::visit(setup, &notifier, &interrupt, &mut calls, |context| {
            read_export(context, ledger, &mut unfound)
        });
        all.add(read.map_err(|failure| failure.of_any(name.as_deref()))?);
    }
    let name = |set: &PromisedSet| printable(set.name().as_bytes());
    if let Some(first) = unfound.first().filter(|_| unfound.len() == ledger.sets.len()) {
        return Err(Failure::new(
            format!(
                "the folder {} on the export has no {}",
                printable(setup.dir.as_bytes()),
                name(first)
            ),
            "Name the export that the journal's run loaded. If that is this one, and no one has \
             cleaned it since, the server has lost the whole set.",
        ));
    }
    for set in unfound {
        all.add(ReadBack::of_unchecked(
            set.names(),
            format!("{} is on none of these exports", name(set)),
        ));
    }
    if let Some(at) = ledger.damaged_at {
        all.add(ReadBack::of_unchecked(1, format!("the journal is damaged from byte {at} on")));
    }
    Ok((all, calls))
}

fn read_export(
    context: &mut Context,
    ledger: &Ledger,
    unfound: &mut Vec<&PromisedSet>,
) -> Result<ReadBack, Failure> {
    let (mut all, no_data) = (ReadBack::default(), Payload::new(DataShape::RANDOM, 0));
    let Some(folder) = find_folder(context)? else { return Ok(all) };
    let names = folder.names(&mut context.mount.client)?;
    for set in unfound.extract_if(.., |set| names.iter().any(|name| name == set.name())) {
        let (root, names) = (folder.set_root(set.name().into()), set.names());
        let work =
            Work { what: "reading back", total_files: Some(names), effort: names * CALLS_PER_NAME };
        let task = ReadBackTask::new(set, &root, context.mount.export);
        let task = run_task(context, &no_data, &Lock::held_elsewhere(), task, work, &folder.path)?;
        let place =
            format!("{}/{}", context.mount.path.trim_end_matches('/'), folder.path_of(&root.name));
        all.add(task.finish(&printable(place.as_bytes()), ledger.started));
    }
    Ok(all)
}
