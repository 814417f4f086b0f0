//! The misbehaving server as the tests use it, and the binary.

use std::net::Ipv4Addr;
use std::process::{Child, Command, Output, Stdio};
use std::sync::Arc;

use wbgen::data::{Failure, IoBackend, Op, Setup, Transport};
use wbgen::proto::nfs3::{self, Call, Entry, FileType, Reply, SetAttrs, Status};
use wbgen::proto::rpc::{self, CallHeader, Credential};
use wbgen::proto::xdr::Reader;
use wbgen::rig::{Cleaned, Interrupt};
use wbgen::server::Peer;
use wbgen::testing::faulty_server::{ErrorRule, Faults, FaultyServer};

use crate::disturbances::repeat_if_the_host_paused;
pub use crate::scripted::*;
pub use crate::waiting::wait_until;

pub const MARKER: &str = "wbgen/WBGEN-FOLDER-V1";

pub struct Filer(pub FaultyServer);

impl Filer {
    pub fn sound() -> Filer {
        Filer::with(Faults::default())
    }

    pub fn with(faults: Faults) -> Filer {
        Filer(FaultyServer::start(faults).unwrap())
    }

    pub fn set(&self, faults: Faults) {
        self.0.lock().faults = faults;
    }

    pub fn heal(&self) {
        self.set(Faults::default());
    }

    pub fn setup(&self) -> Setup {
        let (address, port) = (self.0.address(), Some(self.0.address().port()));
        Setup {
            nfs_port: port,
            mount_port: port,
            ..light_setup(&address.ip().to_string(), "/export")
        }
    }

    pub fn client(&self) -> Client {
        Client::open(&self.setup(), &every_procedure()).unwrap()
    }

    /// One whole run that changes no file.
    pub fn read_with(&self, setup: &Setup) -> Result<Client, Failure> {
        let mut client = Client::open(setup, &workload("getattr:1,read:1,lookup:1,readlink:1"))?;
        assert_flawless(&client.trial()?);
        client.rig.close();
        Ok(client)
    }

    pub fn read(&self) -> Result<Client, Failure> {
        self.read_with(&self.setup())
    }

    pub fn clean(&self) -> Result<Cleaned, Failure> {
        self.clean_with(&self.setup())
    }

    pub fn clean_with(&self, setup: &Setup) -> Result<Cleaned, Failure> {
        let notices = Arc::new(Notices::default());
        wbgen::rig::clean(setup, notices, Interrupt::default()).map(|(cleaned, _)| cleaned)
    }

    pub fn paths(&self) -> Vec<String> {
        self.0.core().walk().into_iter().map(|found| found.path).collect()
    }

    pub fn locks(&self) -> Vec<String> {
        self.paths().into_iter().filter(|path| path.starts_with("wbgen/lock-")).collect()
    }

    /// The path of the first file set.
    pub fn set_path(&self) -> String {
        self.paths().into_iter().find(|path| path.starts_with("wbgen/set-")).unwrap()
    }

    /// `path type size` for every name.
    pub fn listing(&self) -> Vec<String> {
        let line = |found: wbgen::server::Found| match found.file_type {
            FileType::Regular => format!("{} f {}", found.path, found.size_bytes),
            FileType::Directory => format!("{} d 0", found.path),
            _ => format!("{} l 0", found.path),
        };
        self.0.core().walk().into_iter().map(line).collect()
    }

    pub fn calls_seen(&self, op: Op) -> u64 {
        self.0.lock().calls()[op]
    }

    #[track_caller]
    pub fn await_calls(&self, more: u64) {
        let so_far = || self.0.lock().calls().values().sum::<u64>();
        let goal = so_far() + more;
        wait_until("more calls come", || so_far() >= goal);
    }

    /// Closes the rig, and holds its count of calls against the server's.
    #[track_caller]
    pub fn assert_same_count(&self, client: &mut Client) {
        client.rig.close();
        let sent: u64 = client.rig.calls().calls.values().sum();
        wait_until("all calls have come", || self.0.lock().calls().values().sum::<u64>() >= sent);
        assert_eq!(self.0.lock().calls(), client.rig.calls().calls);
    }

    /// Removes `path` and all below it, behind wbgen's back.
    pub fn remove(&self, path: &str) {
        let within =
            |found: &wbgen::server::Found| std::path::Path::new(&found.path).starts_with(path);
        for found in self.0.core().walk().into_iter().rev().filter(within) {
            let (dir, name) = found.path.rsplit_once('/').unwrap_or(("", &found.path));
            let entry = Entry { dir: &self.handle(dir), name: name.as_bytes() };
            let is_dir = found.file_type == FileType::Directory;
            self.act(if is_dir { Call::Rmdir(entry) } else { Call::Remove(entry) });
        }
    }

    /// A file of that size, or a directory.
    pub fn make(&self, path: &str, size_bytes: Option<u64>) {
        let (dir, name) = path.rsplit_once('/').unwrap_or(("", path));
        let entry = Entry { dir: &self.handle(dir), name: name.as_bytes() };
        self.act(match size_bytes {
            None => Call::Mkdir { entry, attrs: SetAttrs::with_mode(0o755) },
            Some(_) => {
                let attrs = SetAttrs { size_bytes, ..SetAttrs::with_mode(0o644) };
                Call::Create { entry, how: nfs3::CreateHow::Guarded(attrs) }
            }
        });
    }

    pub fn resize(&self, path: &str, bytes: u64) {
        let (object, attrs) = (&self.handle(path), SetAttrs::with_size(bytes));
        self.act(Call::Setattr { object, attrs, if_ctime: None });
    }

    fn handle(&self, path: &str) -> Vec<u8> {
        let found = self.0.core().walk().into_iter().find(|found| found.path == path);
        found.map_or(self.0.core().root_handle(), |found| found.handle.into())
    }

    fn act(&self, call: Call) {
        let (mut message, mut reply) = (Vec::new(), Vec::new());
        let header = CallHeader::new(nfs3::PROGRAM, &Credential::None);
        header.put(&mut message, rand::random(), call.op() as u32);
        call.put(&mut message, |_| {});
        let peer = Peer { address: (Ipv4Addr::UNSPECIFIED, 0).into(), transport: Transport::Tcp };
        self.0.core().answer(0, peer, &message, &mut reply);
        let mut reply = Reader::new(&reply);
        rpc::reply_xid(&mut reply).unwrap();
        Reply::read(call.op(), reply).unwrap();
    }

    /// The binary, aimed at this server.
    pub fn spawn(&self, words: &str) -> Running {
        Running::start(&format!("{words} {}", self.0.target()))
    }
}

/// Killed if its test ends first.
pub struct Running(Option<Child>);

impl Running {
    pub fn start(words: &str) -> Running {
        let binary = std::env::var_os("WBGEN").unwrap_or(env!("CARGO_BIN_EXE_wbgen").into());
        let mut command = Command::new(binary);
        command.args(words.split_whitespace()).env_remove("WBGEN_TARGET");
        Running(Some(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()))
    }

    pub fn signal(&self, signal: rustix::process::Signal) {
        let pid = rustix::process::Pid::from_child(self.0.as_ref().unwrap());
        rustix::process::kill_process(pid, signal).unwrap();
    }

    /// The exit code, standard output and standard error.
    pub fn end(mut self) -> (Option<i32>, String, String) {
        let Output { status, stdout, stderr } = self.0.take().unwrap().wait_with_output().unwrap();
        (status.code(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            _ = child.kill().and_then(|()| child.wait());
        }
    }
}

/// Runs `case` on each back end with each of `transports`, all at once.
pub fn on_each_link(transports: &[Transport], case: impl Fn(Filer, Setup) + Sync) {
    let has_uring = wbgen::net::probe_uring().is_ok();
    assert!(has_uring || std::env::var_os("CI").is_none(), "io_uring is blocked here");
    let back_ends = [IoBackend::Epoll, IoBackend::Uring];
    std::thread::scope(|scope| {
        for &transport in transports {
            for &io in &back_ends[..1 + usize::from(has_uring)] {
                let case = &case;
                let attempt = move || {
                    let filer = Filer::sound();
                    let setup = Setup { transport, io: Some(io), ..filer.setup() };
                    case(filer, setup)
                };
                let thread = std::thread::Builder::new().name(format!("{transport} on {io}"));
                thread.spawn_scoped(scope, move || repeat_if_the_host_paused(attempt)).unwrap();
            }
        }
    });
}

/// Every call of `op` gets `status`.
pub fn failing(op: Op, status: Status) -> Faults {
    Faults { errors: vec![ErrorRule::always(&[op], status)], ..Faults::default() }
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T, Failure>, in_cause: &str, in_remedy: &str) {
    let Err(Failure::Cannot { cause, remedy }) = outcome else { panic!("it was not refused") };
    assert!(cause.contains(in_cause) && remedy.contains(in_remedy), "{cause}\n{remedy}");
}
