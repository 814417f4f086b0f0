//! Single NFS calls for set-up, counted with all the others.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::errors::{Identity, no_nfs_service, stopped_answering};
use super::rpc::{RpcClient, RpcError};
use crate::data::{Failure, Op, PerOp};
use crate::engine::Nfs3;
use crate::proto::nfs3::{Attrs, Call, Entry, Reply, ReplyError, Status};
use crate::proto::rpc::Refusal;
use crate::proto::xdr::Reader;
use crate::workload::fileset::Handle;
use crate::workload::provision::{Lister, TaskError, TaskFailure};

const BUSY_PATIENCE: Duration = Duration::from_secs(120);
const FIRST_BUSY_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_BUSY_PAUSE: Duration = Duration::from_secs(2);
const LISTING_BYTES: u32 = 8192;

/// Every NFS call that any part of the rig has put on the wire.
#[derive(Clone, Debug, Default)]
pub struct CallCount(Arc<Mutex<PerOp<u64>>>);

impl CallCount {
    pub fn add(&self, calls: impl IntoIterator<Item = (Op, u64)>) {
        let mut total = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        calls.into_iter().for_each(|(op, count)| total[op] += count);
    }

    pub fn get(&self) -> PerOp<u64> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct NfsClient {
    pub rpc: RpcClient,
    pub uid: u32,
    pub calls: CallCount,
    /// How long a call is tried again while the server answers JUKEBOX.
    pub busy_patience: Duration,
    /// The last reply may be to a second copy of its call, whose first copy did the work.
    pub last_was_resent: bool,
    /// The last call got no reply.
    pub is_unanswered: bool,
    /// The server rejected the last call's credentials.
    pub is_rejected: bool,
}

impl NfsClient {
    pub fn new(rpc: RpcClient, uid: u32, calls: CallCount) -> NfsClient {
        NfsClient {
            rpc,
            uid,
            calls,
            busy_patience: BUSY_PATIENCE,
            last_was_resent: false,
            is_unanswered: false,
            is_rejected: false,
        }
    }

    pub fn identity(&self) -> Identity {
        Identity {
            uid: self.uid,
            has_reserved_port: self.rpc.has_reserved_port,
            transport: self.rpc.transport,
        }
    }

    /// Makes a call and has `take` act on the reply. `path` is for the message if that fails.
    pub fn ask<T>(
        &mut self,
        call: Call<'_>,
        path: &str,
        take: impl FnOnce(Result<Reply<'_>, ReplyError>) -> Result<T, TaskError>,
    ) -> Result<T, Failure> {
        let (op, mut args) = (call.op(), Vec::new());
        call.put(&mut args, |_| {});
        let (began, mut pause) = (Instant::now(), FIRST_BUSY_PAUSE);
        loop {
            let exchanged = self.rpc.exchange(op as u32, &args);
            self.last_was_resent = self.rpc.transmissions > 1;
            self.calls.add([(op, std::mem::take(&mut self.rpc.transmissions))]);
            self.is_unanswered = exchanged.is_err();
            let bytes = exchanged.map_err(|error| self.unreachable(error))?;
            let reply = Reply::read(op, Reader::new(&bytes));
            self.is_rejected = matches!(reply, Err(ReplyError::Refused(Refusal::Auth(_))));
            if reply != Err(ReplyError::Nfs(Status::JUKEBOX))
                || began.elapsed() > self.busy_patience
            {
                let failure = |error| TaskFailure { op, path: path.into(), error };
                return take(reply).map_err(|error| self.identity().explain(failure(error)));
            }
            if self.rpc.interrupt.is_raised() {
                return Err(Failure::Interrupted);
            }
            std::thread::sleep(pause);
            pause = (pause * 2).min(LONGEST_BUSY_PAUSE);
        }
    }

    fn unreachable(&self, error: RpcError) -> Failure {
        match self.rpc.has_answered() {
            true => stopped_answering(self.rpc.server, error),
            false => no_nfs_service(self.rpc.server, self.rpc.transport, error),
        }
    }

    /// For a call that must succeed, and of whose reply `pick` wants a part.
    pub fn demand<T>(
        &mut self,
        call: Call<'_>,
        path: &str,
        pick: impl FnOnce(Reply<'_>) -> Option<T>,
    ) -> Result<T, Failure> {
        self.ask(call, path, |reply| pick(reply?).ok_or(ReplyError::Malformed.into()))
    }

    /// Returns the error if it is one of `tolerated`.
    pub fn attempt(
        &mut self,
        call: Call<'_>,
        path: &str,
        tolerated: &[Status],
    ) -> Result<Option<Status>, Failure> {
        self.ask(call, path, |reply| match reply {
            Ok(_) => Ok(None),
            Err(ReplyError::Nfs(status)) if tolerated.contains(&status) => Ok(Some(status)),
            Err(error) => Err(error.into()),
        })
    }

    /// `None` if there is no such entry.
    pub fn find(
        &mut self,
        dir: &[u8],
        name: &str,
        path: &str,
    ) -> Result<Option<(Handle, Attrs)>, Failure> {
        let found = self.ask(
            Call::Lookup(Entry { dir, name: name.as_bytes() }),
            path,
            |reply| match reply {
                Ok(Reply::Object { handle: Some(handle), attrs }) => {
                    Ok(Some((Handle::new(handle), attrs.copied())))
                }
                Err(ReplyError::Nfs(Status::NOENT)) => Ok(None),
                reply => Err(reply.err().unwrap_or(ReplyError::Malformed).into()),
            },
        )?;
        let Some((handle, attrs)) = found else { return Ok(None) };
        let getattr = || {
            self.demand(Call::Getattr(&handle), path, |reply| match reply {
                Reply::Attrs(attrs) => attrs.copied(),
                _ => None,
            })
        };
        Ok(Some((handle, attrs.map_or_else(getattr, Ok)?)))
    }

    /// The first `limit` or so names in a directory, sorted, without `.` and `..`.
    pub fn names(&mut self, dir: &[u8], path: &str, limit: usize) -> Result<Vec<Vec<u8>>, Failure> {
        let (mut names, mut next) = (Vec::new(), Some(Lister::new(false, LISTING_BYTES)));
        while let Some(lister) = next.filter(|_| names.len() < limit) {
            next = self.ask(Nfs3::call(lister.request(dir)), path, |reply| {
                lister.advance(Nfs3::outcome(reply), |entry| {
                    names.push(entry.name.to_vec());
                    Ok(())
                })
            })?;
        }
        names.retain(|name| !matches!(&name[..], b"." | b".."));
        names.sort();
        names.dedup();
        Ok(names)
    }
}
