//! Removing wbgen's folder from an export.

use std::sync::Arc;

use super::claim::find_folder;
use super::folder::{Folder, MARKER, is_set_name};
use super::lock::{Lock, is_lock_name};
use super::populate::Work;
use super::provisioner::run_task;
use crate::data::{Failure, Setup, WireCounts};
use crate::rig::client::errors::needing_user;
use crate::rig::context::Context;
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;
use crate::workload::provision::{Cleaner, Removed, is_snapshot_name};
use crate::workload::{DataShape, Payload};

/// A set's size is not known beforehand. This keeps a few workers busy.
const CLEANING: Work = Work { what: "removing the file set", total_files: None, effort: 80_000 };

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Cleaned {
    /// Whether the folder was there at all.
    pub found: bool,
    pub files: u64,
    pub dirs: u64,
    /// The first entries that are not wbgen's. They stay, with the folder and its marker.
    pub left_alone: Vec<String>,
    /// Empty unless there are several exports. The rest is then the sum of these.
    pub by_export: Vec<Cleaned>,
}

/// Mounts each export in turn and removes wbgen's folder from it. Also returns the calls that took.
pub fn clean(
    setup: &Setup,
    notifier: Arc<dyn Notifier>,
    interrupt: Interrupt,
) -> Result<(Cleaned, WireCounts), Failure> {
    let mut calls = WireCounts::default();
    let mut mount_and_clean = |setup: Setup| {
        Context::visit(setup, &notifier, &interrupt, &mut calls, |it| clean_folder(it, None))
    };
    let each = setup.by_export().into_iter().map(|(setup, name)| (name, mount_and_clean(setup)));
    Ok((clean_each(each)?, calls))
}

/// Each step of `exports` cleans one export, which has a name if there are several. One that fails
/// must not leave the others full, so only an interrupt ends it early.
pub fn clean_each(
    exports: impl Iterator<Item = (Option<String>, Result<Cleaned, Failure>)>,
) -> Result<Cleaned, Failure> {
    let (mut all, mut failures) = (Cleaned::default(), Vec::new());
    for (name, outcome) in exports {
        match (name, outcome) {
            (None, outcome) | (_, outcome @ Err(Failure::Interrupted)) => return outcome,
            (Some(name), Err(failure)) => failures.push(failure.of(&name).to_string()),
            (Some(name), Ok(own)) => {
                all.found |= own.found;
                all.files += own.files;
                all.dirs += own.dirs;
                all.left_alone.extend(own.left_alone.iter().map(|path| format!("{name}: {path}")));
                all.by_export.push(own);
            }
        }
    }
    if failures.is_empty() {
        return Ok(all);
    }
    let (done, exports) = (all.by_export.len(), all.by_export.len() + failures.len());
    let rest =
        format!("{done} of {exports} exports are cleaned. `wbgen clean` tries the rest again.");
    Err(Failure::new(failures.join("\n"), rest))
}

/// `held` is the folder with its lock, if this run has it already.
pub fn clean_folder(
    context: &mut Context,
    held: Option<(Folder, Lock)>,
) -> Result<Cleaned, Failure> {
    remove_folder(context, held).map_err(|it| needing_user("the user who made the folder", it))
}

/// Adds to what has been `removed`.
pub fn remove_set(
    context: &Context,
    folder: &Folder,
    lock: &Lock,
    name: String,
    removed: Removed,
) -> Result<Removed, Failure> {
    let (root, no_data) = (folder.set_root(name), Payload::new(DataShape::RANDOM, 0));
    let cleaner = Cleaner::new(&root, context.mount.export.max_listing_bytes, removed);
    Ok(run_task(context, &no_data, lock, cleaner, CLEANING, &folder.path)?.removed)
}

fn remove_folder(context: &mut Context, held: Option<(Folder, Lock)>) -> Result<Cleaned, Failure> {
    let (folder, lock) = match held.filter(|(_, lock)| !lock.is_lost()) {
        Some(held) => held,
        None => {
            let Some(folder) = find_folder(context)? else { return Ok(Cleaned::default()) };
            let (lock, _) = Lock::take(&mut context.mount, &folder, true, &*context.notifier)?;
            (folder, lock)
        }
    };
    let mut removed = Removed::default();
    for name in folder.names(&mut context.mount.client)? {
        if is_set_name(&name) {
            removed = remove_set(context, &folder, &lock, name, removed)?;
        } else if name != MARKER && !is_lock_name(&name) && !is_snapshot_name(name.as_bytes()) {
            removed.leave_alone(|| name);
        }
    }
    drop(lock);
    let mut left_alone: Vec<String> =
        removed.left_alone.iter().map(|path| folder.path_of(path)).collect();
    let is_gone = left_alone.is_empty() && folder.dissolve(&mut context.mount.client)?;
    if !is_gone && left_alone.is_empty() {
        left_alone.push(folder.path);
    }
    Ok(Cleaned {
        found: true,
        files: removed.files,
        dirs: removed.dirs + u64::from(is_gone),
        left_alone,
        by_export: Vec::new(),
    })
}
