//! What the ranks tell each other. Only the greeting and the dismissal hold across versions.

use serde::{Deserialize, Serialize};

use super::steps::Step;
use crate::data::{Failure, Interval, Load, Pace, Progress, Setup, SetupFacts, TrialEnd};
use crate::rig::Cleaned;
use crate::rig::seat::Seat;

pub enum Message {
    Order(Order),
    Report(Report),
    /// To a rank's parent in the tree.
    Tally(Tally),
    /// From the top of the tree to the leader.
    Merged(Tally),
    /// An empty message, on which a rank leaves.
    Dismissal,
}

/// From the leader.
#[derive(Serialize, Deserialize)]
pub enum Order {
    /// For the rig with that number. One [`Report::Done`] answers it.
    Job(u32, Job),
    /// On the rank's own clock.
    Start {
        zero_ns: u64,
    },
    EndBy {
        end_ns: u64,
        give_up_ns: u64,
    },
    /// Give the job up.
    Abort,
    Ping,
    Beat,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Job {
    Open(Box<Opening>),
    /// Make and lock the folder.
    Claim(Pace),
    /// Build the rank's part of the file set.
    Prepare(Pace),
    /// Connect, report [`Report::Ready`], and offer the load from [`Order::Start`] on.
    Offer(Load),
    Clean,
    /// Unlock the folder.
    Close,
    Unmount,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Opening {
    pub setup: Setup,
    pub workload_toml: String,
    pub seat: Seat,
    /// The rank's share of its host.
    pub cpus: Vec<usize>,
}

/// To the leader.
#[derive(Serialize, Deserialize)]
pub enum Report {
    /// With the NFS calls that the job's rig has made in all, by procedure.
    Done(Result<Answer, Failure>, Vec<u64>),
    Ready,
    Pong {
        clock_ns: u64,
    },
    Beat(Option<Step>),
    Notice(String),
    /// The rank got a signal.
    Interrupted,
    /// Its load has ended before the time that it was given, so the others' must end too.
    CutShort,
    /// The job cannot succeed, although it is not done everywhere.
    Trouble(Failure),
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    Nothing,
    Opened(SetupFacts),
    Offered(Box<TrialEnd>),
    Cleaned(Cleaned),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Tally {
    Interval(Interval),
    Progress(Progress),
    /// The last of a trial.
    End,
}

impl Message {
    /// Tallies are many and large, so they are binary. JSON takes any type that a result can hold.
    pub fn encode(&self) -> Vec<u8> {
        let with_json =
            |tag, json: serde_json::Result<_>| json.ok().map(|j| [vec![tag], j].concat());
        let bytes = match self {
            Message::Order(order) => with_json(b'o', serde_json::to_vec(order)),
            Message::Report(report) => with_json(b'r', serde_json::to_vec(report)),
            Message::Tally(tally) | Message::Merged(tally) => {
                postcard::to_extend(tally, vec![b't']).ok()
            }
            Message::Dismissal => Some(Vec::new()),
        };
        bytes.expect("messages are plain data")
    }

    pub fn decode(bytes: &[u8]) -> Option<Message> {
        match bytes {
            [] => Some(Message::Dismissal),
            [b'o', json @ ..] => serde_json::from_slice(json).ok().map(Message::Order),
            [b'r', json @ ..] => serde_json::from_slice(json).ok().map(Message::Report),
            [b't', packed @ ..] => postcard::from_bytes(packed).ok().map(Message::Tally),
            _ => None,
        }
    }
}
