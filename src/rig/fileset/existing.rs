//! Finding the tree that `--existing` names, and learning what is in it.

use super::capacity::usable_memory_bytes;
use super::lock::Lock;
use super::populate::Work;
use super::provisioner::run_task;
use crate::data::units::{count_text, printable};
use crate::data::{ExistingFacts, Failure, Op, Setup, advice};
use crate::rig::context::Context;
use crate::workload::call::{Attrs, FileType, Request, Response};
use crate::workload::fileset::{FoundTree, Handle, Kind};
use crate::workload::provision::{WalkPlan, Walker};
use crate::workload::traffic::data_bytes_per_call;
use crate::workload::{DataShape, Payload, Workload};

const WALKING: Work = Work { what: "walking the tree", total_files: None, effort: 80_000 };
/// With a long name and handle, during the walk and in one part's catalogue.
const MEMORY_BYTES_PER_OBJECT: u64 = 600;
/// Enough to know the mean size of a READ.
const REHEARSED_FILES: usize = 200_000;

/// Why the workload cannot run on a tree that must not change, if it cannot.
pub fn refusal(workload: &Workload) -> Option<Failure> {
    let in_mix = Op::MIXABLE.iter().copied().filter(|&op| workload.ops[op] > 0.0);
    let (changing, reading): (Vec<_>, Vec<_>) = in_mix.partition(|op| op.changes_something());
    let others =
        "Choose a mix that only reads, such as ai-training or getattr:40,lookup:20,read:40";
    (!changing.is_empty()).then(|| {
        Failure::new(
            format!("--existing changes nothing, but the mix has {}", advice::op_list(&changing)),
            match reading.is_empty() {
                true => format!("{others}."),
                false => format!("{others}; or add --read-only, which takes those out."),
            },
        )
    })
}

pub fn walk(
    context: &mut Context,
    workload: &Workload,
    path: &str,
) -> Result<(FoundTree, ExistingFacts), Failure> {
    let (root, attrs) = find(context, path)?;
    let copies = u64::from(context.share.exports) * workload.parts().count() as u64;
    let affordable = usable_memory_bytes() / MEMORY_BYTES_PER_OBJECT / copies;
    let wanted = context.setup.files.map(|files| context.share.share_of(files).max(1));
    let most = wanted.unwrap_or(Setup::MAX_FILES).min(affordable).max(1) as usize;
    let has = |op| workload.ops[op] > 0.0;
    let names_dirs = |(it, _): (&Workload, f64)| {
        it.getattr_dir_share + it.access_dir_share + it.lookup_miss_share > 0.0
    };
    let uses_dirs = has(Op::Readdir) || has(Op::Readdirplus) || workload.parts().any(names_dirs);
    let plan = WalkPlan {
        fsid: attrs.fsid,
        most_files: most,
        most_dirs: if uses_dirs { most } else { 0 },
        most_symlinks: if has(Op::Readlink) { most } else { 0 },
        reads_files: has(Op::Read) || has(Op::Open) || has(Op::Close),
        listing_bytes: context.mount.export.max_listing_bytes,
    };
    let (walker, payload) = (Walker::new(&root, plan), Payload::new(DataShape::RANDOM, 0));
    let walker = run_task(context, &payload, &Lock::held_elsewhere(), walker, WALKING, path)?;
    let first_unreadable =
        walker.first_unreadable.as_ref().map(|it| format!("{}/{it}", path.trim_end_matches('/')));
    let (found, tree) = (walker.counts, walker.into_tree());
    let files = tree.objects[Kind::File].len();
    refuse_empty(workload, &tree, path, found.unreadable)?;
    if files == most && wanted != Some(most as u64) {
        let files = count_text(files as u64);
        context.notifier.notice(&format!("this client's memory holds a sample of {files} files"));
    }
    let part_bytes = |(part, share): (&Workload, f64)| {
        let sample = tree.catalogue(0, files.div_ceil(REHEARSED_FILES).max(1));
        share * data_bytes_per_call(part, &context.mount.export, sample)
    };
    let data_bytes_per_call = workload.parts().filter(|_| has(Op::Read)).map(part_bytes).sum();
    Ok((
        tree,
        ExistingFacts { found, first_unreadable, sampled_files: files as u64, data_bytes_per_call },
    ))
}

fn refuse_empty(
    workload: &Workload,
    tree: &FoundTree,
    path: &str,
    unreadable: u64,
) -> Result<(), Failure> {
    let (path, has) = (printable(path.as_bytes()), |op| workload.ops[op] > 0.0);
    let on_files = [Op::Getattr, Op::Lookup, Op::Access, Op::Read, Op::Open, Op::Close];
    if tree.objects[Kind::File].is_empty() && on_files.into_iter().any(has) {
        return Err(match unreadable {
            0 => Failure::new(format!("{path} holds no file"), "Give --existing another folder."),
            _ => Failure::new(
                format!("{path} holds no file that this user may read"),
                "Give the --uid and --gid of one who may. Servers treat root as user 65534 by default.",
            ),
        });
    }
    if tree.objects[Kind::Symlink].is_empty() && has(Op::Readlink) {
        return Err(Failure::new(
            format!("the mix has READLINK, but {path} holds no symlink"),
            format!("Add {}", advice::flags_without(&[Op::Readlink])),
        ));
    }
    Ok(())
}

fn find(context: &mut Context, path: &str) -> Result<(Handle, Attrs), Failure> {
    let (client, mut dir) = (&mut context.mount.client, context.mount.export.root);
    let mut attrs = client.demand(Request::Getattr(&dir), path, |response| match response {
        Response::Attrs(attrs) => attrs,
        _ => None,
    })?;
    let (shown, export) = (printable(path.as_bytes()), printable(context.mount.path.as_bytes()));
    for name in path.split('/').filter(|name| !matches!(*name, "" | ".")) {
        (dir, attrs) = client.find(&dir, name, path)?.ok_or_else(|| {
            Failure::new(
                format!("there is no {shown} inside {export}"),
                "Give --existing the path from the export's root, or . for all of it.",
            )
        })?;
        if attrs.file_type != FileType::Directory {
            return Err(Failure::new(
                format!(
                    "{} is no folder, and wbgen follows no symlink",
                    printable(name.as_bytes())
                ),
                "Give --existing a folder.",
            ));
        }
    }
    Ok((dir, attrs))
}
