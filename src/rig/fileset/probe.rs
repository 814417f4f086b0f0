//! Tries each procedure of a mix once, so that one which the server lacks shows before a build.
//!
//! It works in a small set of its own, which `clean` removes if a killed run leaves it.

use std::time::Duration;

use super::folder::Folder;
use crate::data::units::bytes_text;
use crate::data::{Failure, Op, advice};
use crate::rig::client::nfs::NfsClient;
use crate::rig::context::Context;
use crate::workload::Workload;
use crate::workload::call::{CallError, ErrorKind, Page, Request};
use crate::workload::fileset::{Entry, Handle};

/// Every server takes a datagram with this much data.
const SAFE_WRITE_BYTES: u32 = 8 << 10;
/// For a datagram that may be too large to be answered.
const LARGE_WRITE_PATIENCE: Duration = Duration::from_secs(3);
const FILE: &str = "f00000000";
const SYMLINK: &str = "l00000000";
const LINK: &str = "x00000000";
const PIPE: &str = "x00000001";
const RENAMED: &str = "x00000002";

/// The size of a build's WRITEs. Over UDP it is the workload's own, so that `--io-size` gets
/// round a server or a network that cannot take large datagrams.
pub fn build_write_bytes(context: &Context, workload: &Workload) -> u32 {
    let most_bytes = context.mount.export.max_write_bytes;
    if context.setup.transport.is_reliable() {
        return most_bytes;
    }
    let own = workload.parts().map(|(part, _)| part.write.bytes.max() as u32);
    most_bytes.min(own.fold(1024, u32::max))
}

/// Returns how many it has tried. The failure names the flags with which the rest would work.
pub fn try_procedures(
    context: &mut Context,
    folder: &Folder,
    workload: &Workload,
) -> Result<usize, Failure> {
    let write_bytes = build_write_bytes(context, workload);
    let (root, client) = (context.mount.export.root, &mut context.mount.client);
    let name = format!("set-sparse-{:016x}", rand::random::<u64>());
    let entry = Entry { dir: &folder.handle, name: name.as_bytes() };
    let (path, made, refused) = (folder.path_of(&name), Vec::new(), Vec::new());
    let mut probe = Probe { client, path, made, refused, flags: Vec::new() };
    probe.demand(Request::Mkdir(entry))?;
    let dir = probe.handle_of(&folder.handle, &name)?;
    let tried = probe.try_all(workload, &root, &dir, write_bytes);
    if probe.client.is_unanswered {
        tried.clone()?;
    }
    let mut made = std::mem::take(&mut probe.made).into_iter();
    let removed = made
        .try_for_each(|name| {
            probe.demand(Request::Remove(Entry { dir: &dir, name: name.as_bytes() }))
        })
        .and_then(|()| probe.demand(Request::Rmdir(entry)));
    tried.and(removed)?;
    probe.verdict(workload)?;
    Ok(workload.ops.values().filter(|&&share| share > 0.0).count())
}

struct Probe<'a> {
    client: &'a mut NfsClient,
    path: String,
    /// Names that may exist by now.
    made: Vec<&'static str>,
    /// What was refused, for the message.
    refused: Vec<String>,
    /// What would get round it: operations to leave out, and other flags.
    flags: Vec<WayRound>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum WayRound {
    Without(Op),
    Flag(&'static str),
}

impl Probe<'_> {
    /// Returns an error that is of the procedure's own. Any other ends the probe.
    fn ask(&mut self, request: Request<'_>) -> Result<Option<CallError>, Failure> {
        use ErrorKind::{
            Denied, Exists, NotFound, NotOpened, Other, UnknownOperation, Unsupported,
        };
        let op = request.op();
        self.client.ask(request, &self.path, |outcome| match outcome {
            Ok(_) | Err(CallError { kind: Exists, .. }) => Ok(None),
            // The first copy of a call that was sent twice has done the work.
            Err(CallError { kind: NotFound, .. })
                if matches!(op, Op::Remove | Op::Rmdir | Op::Rename) =>
            {
                Ok(None)
            }
            Err(
                error @ CallError {
                    kind: Denied | Unsupported | UnknownOperation | NotOpened | Other,
                    ..
                },
            ) if !matches!(op, Op::Mkdir | Op::Create | Op::Remove | Op::Rmdir) => Ok(Some(error)),
            Err(error) => Err(error.into()),
        })
    }

    /// For MKDIR, CREATE, REMOVE and RMDIR, without which wbgen can keep no files.
    fn demand(&mut self, request: Request<'_>) -> Result<(), Failure> {
        self.ask(request).map(drop)
    }

    fn handle_of(&mut self, dir: &[u8], name: &str) -> Result<Handle, Failure> {
        let found = self.client.find(dir, name, &self.path)?.map(|(handle, _)| handle);
        found.ok_or_else(|| {
            Failure::new(
                format!("{name} is gone from wbgen's folder as soon as it was made"),
                "Look at the server's log, and see that nothing else removes files there.",
            )
        })
    }

    /// Says whether it worked.
    fn attempt(&mut self, request: Request<'_>) -> Result<bool, Failure> {
        let Some(error) = self.ask(request)? else { return Ok(true) };
        self.refused.push(format!("{} ({})", advice::op_list(&[request.op()]), error.name));
        self.flags.push(WayRound::Without(request.op()));
        Ok(false)
    }

    fn try_all(
        &mut self,
        workload: &Workload,
        root: &[u8],
        dir: &[u8],
        write_bytes: u32,
    ) -> Result<(), Failure> {
        let has = |op| workload.ops[op] > 0.0;
        let named = |name: &'static str| Entry { dir, name: name.as_bytes() };
        self.made.push(FILE);
        self.demand(Request::Create { entry: named(FILE), guarded: false, size_bytes: None })?;
        let file = &*self.handle_of(dir, FILE)?;
        if write_bytes > SAFE_WRITE_BYTES && !self.client.endpoint.transport.is_reliable() {
            self.try_large_write(file, write_bytes)?;
        }
        if has(Op::Setattr) {
            let cuts = |(part, share): (&Workload, f64)| {
                share * part.ops[Op::Setattr] * part.truncate_share
            };
            self.try_setattr(
                file,
                workload.parts().map(cuts).sum::<f64>() / workload.ops[Op::Setattr],
            )?;
        }
        if has(Op::Symlink) || has(Op::Readlink) {
            if !self.attempt(Request::Symlink(named(SYMLINK)))? {
                self.flags.push(WayRound::Without(Op::Readlink));
            } else {
                self.made.push(SYMLINK);
                let symlink = self.handle_of(dir, SYMLINK)?;
                self.attempt_if(has(Op::Readlink), Request::Readlink(&symlink))?;
            }
        }
        let page = Page { max_bytes: workload.listing_bytes.min(8192), ..Page::default() };
        for (request, new_name) in [
            (Request::Null, None),
            (Request::Getattr(file), None),
            (Request::Access(file), None),
            (Request::Open(file), None),
            (Request::Close(file), None),
            (Request::Write { file, offset: 0, bytes: write_bytes.min(512), stable: false }, None),
            (Request::Commit(file), None),
            (Request::Read { file, offset: 0, bytes: 512 }, None),
            (Request::Link { file, entry: named(LINK) }, Some(LINK)),
            (Request::Mkfifo(named(PIPE)), Some(PIPE)),
            (Request::List { dir, page, plus: false }, None),
            (Request::List { dir, page, plus: true }, None),
            (Request::Fsstat(root), None),
            (Request::Fsinfo(root), None),
            (Request::Pathconf(root), None),
            (Request::Rename { from: named(FILE), to: named(RENAMED) }, Some(RENAMED)),
        ] {
            if self.attempt_if(has(request.op()), request)? {
                self.made.extend(new_name);
            }
        }
        Ok(())
    }

    fn attempt_if(&mut self, is_in_mix: bool, request: Request<'_>) -> Result<bool, Failure> {
        if is_in_mix { self.attempt(request) } else { Ok(false) }
    }

    fn try_setattr(&mut self, file: &[u8], truncate_share: f64) -> Result<(), Failure> {
        let resize = Request::Resize { file, size_bytes: 0 };
        let mode_error =
            if truncate_share < 1.0 - 1e-9 { self.ask(Request::Touch(file))? } else { None };
        if self.attempt_if(truncate_share > 0.0 || mode_error.is_some(), resize)?
            && let Some(error) = mode_error
        {
            self.refused
                .push(format!("SETATTR of a mode ({}), as NTFS-style volumes do", error.name));
            self.flags.push(WayRound::Flag("--set setattr.truncate=100%"));
        }
        Ok(())
    }

    /// A small WRITE between two large ones tells a limit from a server that is only slow.
    fn try_large_write(&mut self, file: &[u8], bytes: u32) -> Result<(), Failure> {
        let write = |bytes| Request::Write { file, offset: 0, bytes, stable: false };
        let takes_large = |probe: &mut Self| {
            let patience = std::mem::replace(&mut probe.client.patience, LARGE_WRITE_PATIENCE);
            let outcome = probe.ask(write(bytes));
            probe.client.patience = patience;
            outcome == Ok(None)
        };
        if !takes_large(self) && self.ask(write(SAFE_WRITE_BYTES))?.is_none() && !takes_large(self)
        {
            self.refused.push(format!("a WRITE of {} over UDP", bytes_text(bytes.into())));
            self.flags.push(WayRound::Flag("--io-size 8KiB"));
        }
        Ok(())
    }

    fn verdict(&self, workload: &Workload) -> Result<(), Failure> {
        if self.refused.is_empty() {
            return Ok(());
        }
        let in_mix = Op::MIXABLE.iter().copied().filter(|&op| workload.ops[op] > 0.0);
        let (without, kept): (Vec<_>, Vec<_>) =
            in_mix.partition(|&op| self.flags.contains(&WayRound::Without(op)));
        let mut flags =
            Vec::from_iter((!without.is_empty()).then(|| advice::flags_without(&without)));
        for way in &self.flags {
            if let WayRound::Flag(flag) = *way {
                flags.push(flag.into());
            }
        }
        let remedy = match kept.is_empty() {
            true => "That is all of the mix. Choose another with --mix.".into(),
            false => format!(
                "wbgen changes no workload unasked. To do without that, add {}",
                flags.join(" ")
            ),
        };
        Err(Failure::new(format!("the server refuses {}", self.refused.join(", ")), remedy))
    }
}
