//! `tools/witness.c`: a server written apart from wbgen, which counts what really arrives.

use std::io::Read;
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{from_script, sh, wait_until};

pub const TARGET: &str = "127.0.0.1:/export";

pub struct Witness(Child);

#[derive(Debug, serde::Deserialize)]
pub struct Seen {
    /// By procedure number.
    pub calls: Vec<u64>,
    pub bytes_read: u64,
    pub bytes_written: u64,
}

impl Witness {
    pub fn start() -> Witness {
        let binary = format!("{}/witness", from_script("SCRATCH_DIR"));
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tools/witness.c");
        sh(&format!("[ -x '{binary}' ] || cc -O2 -o '{binary}' '{source}'"));
        let witness = Witness(Command::new(binary).stdout(Stdio::piped()).spawn().unwrap());
        let listens = |port| TcpStream::connect(("127.0.0.1", port)).is_ok();
        wait_until("the witness listens", || listens(111) && listens(2049));
        witness
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn finish(mut self) -> Seen {
        self.signal(Signal::TERM);
        let mut json = String::new();
        self.0.stdout.take().unwrap().read_to_string(&mut json).unwrap();
        serde_json::from_str(&json).unwrap()
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
