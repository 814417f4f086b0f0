//! What the ranks tell each other. Only the greeting and the shutdown hold across versions.

use serde::{Deserialize, Serialize};

use super::progress::Step;
use crate::data::{
    Failure, Interval, Load, MetadataPlan, MetadataStage, Pace, PhaseShare, Progress, Setup,
    SetupFacts, TrialEnd,
};
use crate::rig::fileset::clean::Cleaned;
use crate::rig::rank_share::RankShare;

pub enum Message {
    Order(Order),
    Report(Report),
    /// To a rank's parent in the tree.
    Stats(Stats),
    /// From the top of the tree to the leader.
    Merged(Stats),
    /// An empty message, on which a rank leaves.
    Shutdown,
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
    Heartbeat,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Job {
    Open(Box<Assignment>),
    /// Make and lock the folder.
    Claim(Pace),
    /// Build the rank's part of the file set.
    Prepare(Load),
    /// Connect, report [`Report::Ready`], and offer the load from [`Order::Start`] on.
    Offer(Load),
    /// The same for the rigs with these numbers at once, in their rising order.
    OfferTogether(Vec<(u32, Load)>),
    Metadata(MetadataPlan, MetadataStage),
    Clean,
    /// Unlock the folder.
    Close,
    Unmount,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Assignment {
    pub setup: Setup,
    pub workload_toml: String,
    pub share: RankShare,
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
    Heartbeat(Option<Step>),
    Notice(String),
    /// The rank got a signal.
    Interrupted,
    /// Its load has ended before the time that it was given, so the others' must end too.
    CutShort,
    Journal(Vec<u8>),
    /// Of one of several loads, by its place among them. These do not go up the tree.
    OfTenant(usize, Box<Stats>),
    /// The job cannot succeed, although it is not done everywhere.
    Trouble(Failure),
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    Nothing,
    Opened(Box<SetupFacts>),
    /// One for each load.
    Offered(Vec<TrialEnd>),
    /// On the rank's own clock.
    Phase(Vec<PhaseShare>),
    Cleaned(Cleaned),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "nearly all of them are intervals")]
pub enum Stats {
    Interval(Interval),
    Progress(Progress),
    /// The last of a trial.
    End,
}

impl Message {
    /// Stats and journals are many and large, so they are binary. JSON takes any type that a result can hold.
    pub fn encode(&self) -> Vec<u8> {
        let with_json =
            |tag, json: serde_json::Result<_>| json.ok().map(|j| [vec![tag], j].concat());
        let bytes = match self {
            Message::Order(order) => with_json(b'o', serde_json::to_vec(order)),
            Message::Report(Report::Journal(frames)) => Some([b"j", &frames[..]].concat()),
            Message::Report(Report::OfTenant(at, stats)) => {
                postcard::to_extend(&(at, stats), vec![b'n']).ok()
            }
            Message::Report(report) => with_json(b'r', serde_json::to_vec(report)),
            Message::Stats(stats) | Message::Merged(stats) => {
                postcard::to_extend(stats, vec![b't']).ok()
            }
            Message::Shutdown => Some(Vec::new()),
        };
        bytes.expect("messages are plain data")
    }

    pub fn decode(bytes: &[u8]) -> Option<Message> {
        match bytes {
            [] => Some(Message::Shutdown),
            [b'o', json @ ..] => serde_json::from_slice(json).ok().map(Message::Order),
            [b'r', json @ ..] => serde_json::from_slice(json).ok().map(Message::Report),
            [b'j', frames @ ..] => Some(Message::Report(Report::Journal(frames.into()))),
            [b'n', packed @ ..] => postcard::from_bytes(packed)
                .ok()
                .map(|(at, stats)| Message::Report(Report::OfTenant(at, stats))),
            [b't', packed @ ..] => postcard::from_bytes(packed).ok().map(Message::Stats),
            _ => None,
        }
    }
}
