//! Finding an export in the name space of a version 4 server, or learning why not.

use super::nfs::NfsClient;
use crate::data::Failure;
use crate::data::units::printable;
use crate::proto::nfs4::path_parts;
use crate::workload::call::{CallError, ErrorKind, FileType, Request, Response};
use crate::workload::fileset::{Entry, Handle};
use crate::workload::provision::TaskError;

/// Those of a walk beside its LOOKUPs.
const OTHER_OPERATIONS: u32 = 4;
const MAX_NAMES_SHOWN: usize = 8;

pub fn find_export(client: &mut NfsClient, path: &[u8]) -> Result<Handle, Failure> {
    let parts: Vec<&[u8]> = path_parts(path).collect();
    match walk(client, &parts)? {
        Some(root) => Ok(root),
        None => Err(no_such_export(client, &parts)?),
    }
}

fn spelled(parts: &[&[u8]]) -> String {
    format!("/{}", printable(&parts.join(&b'/')))
}

/// `None` if no directory is there.
fn walk(client: &mut NfsClient, parts: &[&[u8]]) -> Result<Option<Handle>, Failure> {
    let path = spelled(parts);
    let most_parts = client.session_limits(&path)?.operations.saturating_sub(OTHER_OPERATIONS);
    let (first, rest) = parts.split_at(parts.len().min(most_parts as usize));
    let mut dir = directory(client, Request::Walk(&first.join(&b'/')), &path)?;
    for name in rest {
        let Some(above) = dir else { break };
        dir = directory(client, Request::Lookup(Entry { dir: &above, name }), &path)?;
    }
    Ok(dir)
}

fn directory(
    client: &mut NfsClient,
    request: Request<'_>,
    path: &str,
) -> Result<Option<Handle>, Failure> {
    client.ask(request, path, |outcome| match outcome {
        Ok(Response::Object { handle, attrs }) => {
            let is_dir = attrs.is_none_or(|attrs| attrs.file_type == FileType::Directory);
            Ok(handle.filter(|_| is_dir).map(Handle::new))
        }
        Err(CallError { kind: ErrorKind::NotFound | ErrorKind::NotDir, .. }) => Ok(None),
        outcome => Err(TaskError::unexpected(outcome)),
    })
}

fn no_such_export(client: &mut NfsClient, parts: &[&[u8]]) -> Result<Failure, Failure> {
    let host = client.endpoint.server.ip();
    let cause =
        format!("{host} has no folder {} for this client under NFS version 4", spelled(parts));
    let mut remedy = "Version 4 has paths of its own, which may differ from version 3's: see the \
                      export's pseudo path, or the one with fsid=0, and its rules for this client."
        .to_owned();
    for depth in (0..parts.len()).rev() {
        let Some(dir) = walk(client, &parts[..depth])? else { continue };
        let path = spelled(&parts[..depth]);
        let names = client.names(&dir, &path, MAX_NAMES_SHOWN).unwrap_or_default();
        let shown: Vec<_> = names.iter().take(MAX_NAMES_SHOWN).map(|it| printable(it)).collect();
        let more = if names.len() > shown.len() { " and more" } else { "" };
        match shown.is_empty() {
            true => remedy += &format!(" {path} is empty there."),
            false => remedy += &format!(" {path} holds: {}{more}.", shown.join(", ")),
        }
        break;
    }
    // Below an export with fsid=0, Linux leaves that one's path out.
    for start in 1..parts.len() {
        if matches!(walk(client, &parts[start..]), Ok(Some(_))) {
            remedy += &format!(" {} is there, and may be the same.", spelled(&parts[start..]));
            break;
        }
    }
    Ok(Failure::new(cause, remedy))
}
