//! Typed messages between ranks, and the greeting that comes before them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::assignment::Host;
use super::message::Message;
use crate::data::units::printable;
use crate::data::{Failure, rank_name};
use crate::net::mpi::Comm;

pub const SAME_BUILD_REMEDY: &str = "Put one and the same build of wbgen on every host.";
/// Ranks sleep this long when no message waits.
pub const PAUSE: Duration = Duration::from_millis(5);
/// While a job is open, the leader and the rank tell each other this often that they live.
pub const HEARTBEAT: Duration = Duration::from_secs(1);

/// What the ranks require of each other.
#[derive(Clone, Copy)]
pub struct PeerRules {
    pub version: &'static str,
    /// A rank that owes an answer, and is not heard for this long, is taken for dead.
    pub max_silence: Duration,
}

impl PeerRules {
    pub const DEFAULT: PeerRules = PeerRules {
        version: concat!("wbgen ", env!("CARGO_PKG_VERSION"), " (", env!("WBGEN_COMMIT"), ")"),
        max_silence: Duration::from_secs(30),
    };
}

pub struct Endpoint {
    pub comm: Box<dyn Comm>,
    to_self: VecDeque<Message>,
}

impl Endpoint {
    pub fn new(comm: Box<dyn Comm>) -> Endpoint {
        Endpoint { comm, to_self: VecDeque::new() }
    }

    pub fn send(&mut self, to: usize, message: Message) {
        if to == self.comm.rank() {
            self.to_self.push_back(message);
        } else {
            self.comm.send(to, message.encode());
        }
    }

    pub fn receive(&mut self) -> Result<Option<(usize, Message)>, Failure> {
        if let Some(message) = self.to_self.pop_front() {
            return Ok(Some((self.comm.rank(), message)));
        }
        let Some((from, bytes)) = self.comm.receive() else { return Ok(None) };
        let unreadable = || {
            let to = self.comm.rank();
            Failure::new(format!("rank {to} cannot read rank {from}'s message"), SAME_BUILD_REMEDY)
        };
        Ok(Some((from, Message::decode(&bytes).ok_or_else(unreadable)?)))
    }
}

/// In every version a line with the version, and one with the host's name. The rest may change.
pub fn greeting(version: &str, host: &Host) -> Vec<u8> {
    let json = serde_json::to_string(host).expect("a host is plain data");
    format!("{version}\n{}\n{json}", host.name.replace('\n', " ")).into()
}

pub fn read_greeting(rank: usize, bytes: &[u8], ours: &str) -> Result<Host, Failure> {
    let text = String::from_utf8_lossy(bytes);
    let mut lines = text.splitn(3, '\n');
    let [theirs, name, json] = [(); 3].map(|()| lines.next().unwrap_or_default());
    let what = match serde_json::from_str(json) {
        Ok(host) if theirs == ours => return Ok(host),
        _ if theirs == ours => "another build than rank 0".into(),
        _ => format!("{}, and rank 0 runs {ours}", printable(theirs.as_bytes())),
    };
    Err(Failure::new(format!("{} runs {what}", rank_name(rank, name)), SAME_BUILD_REMEDY))
}

/// Time spent listening. It stands still while this process does, as after Ctrl-Z.
pub struct Stopwatch {
    pub listened: Duration,
    looked: Instant,
}

impl Stopwatch {
    const LONGEST_STEP: Duration = Duration::from_millis(200);

    pub fn new() -> Stopwatch {
        Stopwatch { listened: Duration::ZERO, looked: Instant::now() }
    }

    pub fn tick(&mut self) -> Duration {
        let before = std::mem::replace(&mut self.looked, Instant::now());
        self.listened += (self.looked - before).min(Stopwatch::LONGEST_STEP);
        self.listened
    }
}
