//! Every kind of finding, and what it does to the verdict.

use serde::{Deserialize, Serialize};

use crate::data::{Dimension, Op, SlotWait};

/// From the best to the gravest.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Verdict {
    Ok,
    Saturated,
    GeneratorLimited,
    Invalid,
}

/// What a finding does to its trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Consequence {
    /// The trial gets this verdict, or a graver one.
    Decides(Verdict),
    /// It is listed among the reasons or the notes, and decides nothing.
    Remark,
    Warning,
}

/// How to take load off a saturated server. Only one finding of a trial gives that advice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Relief {
    pub is_closed_loop: bool,
    pub has_few_connections: bool,
}

/// Each comment names the finding's value and, after a semicolon, its limit. A `quantile` of `None`
/// stands for the mean.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum FindingKind {
    // These make a trial invalid.
    NoCalls,
    /// The calls whose fate is known; those that were due.
    CallsUnaccounted,
    /// The READs that gave wrong data.
    WrongData {
        may_be_overwritten: bool,
    },
    /// The READs that gave zeros, when none gave the right data.
    DataNotKept,
    /// `--verify` was given, and no READ returned any data.
    NothingVerified,
    /// Their share, of all calls or of the subject's. Most failed with `error`, and most calls of `ops` failed.
    FailedCalls {
        error: Option<String>,
        ops: Vec<Op>,
    },
    /// How many of an existing tree's `files` had gone.
    FilesVanished {
        files: u64,
    },
    /// The share of the calls that met an object that had gone.
    CallsMetVanished,
    /// The calls that found no object, since all of some kind had gone from an existing tree.
    AllVanished,
    /// The calls that found no object.
    FileSetUsedUp,
    FolderLost,
    /// Under `--pnfs`, the share of the bytes that went through the metadata server.
    LayoutsUnused,
    /// The share of the calls that got no reply.
    LostCalls,
    /// The subject's share of the calls; its intended share.
    MixMissed,
    /// The share of its calls that did not succeed.
    RowFailing {
        dimension: Dimension,
    },
    /// The bytes that the subject's calls moved; those that they should have. So many `calls` were short.
    ShortTransfers {
        calls: u64,
    },
    /// Those of `--clients` whose calls did not succeed; all of them. The subject is the first.
    ClientsFailing,
    /// Stable WRITEs that were not answered as stable.
    WritesLeftUnstable,
    /// The calls that have no record.
    JournalFellBehind,
    JournalNotWritten {
        cause: String,
    },
    /// Those that a read-back has missed.
    LostWrites,
    /// The files, names and calls that it could not check.
    NotReadBack,
    /// Those that came; those that were awaited.
    TooFewOutages,
    InjectFailed {
        cause: String,
    },
    /// The server went out before the baseline was taken.
    NoBaseline,
    /// How long the last outage had lasted when the load ended.
    StillOut,

    // These make it generator-limited. Their subject is a rank, if they hold for one alone.
    /// The lag that is part of `latency_s`.
    OwnLag {
        quantile: Option<f64>,
        latency_s: f64,
    },
    /// The calls that this machine refused to send, plus the replies that it dropped.
    SocketLosses {
        send_errors: u64,
        dropped_replies: u64,
    },
    /// Packets.
    QdiscDrops,
    /// How often the ring was empty.
    FillRingEmpty,
    /// The share of its speed that was used.
    LinkFull,
    /// The share of the time.
    WorkerBehind {
        busy_share: f64,
    },

    // These make it saturated.
    MeanLatency {
        relief: Option<Relief>,
    },
    TailLatency {
        quantile: f64,
        relief: Option<Relief>,
    },
    /// The replies inside the window; the calls that were due in it.
    Shortfall {
        relief: Option<Relief>,
    },
    /// The mean latency that outages of `total_s` would give to evenly spaced calls.
    Outage {
        total_s: f64,
        /// If they came by the clock.
        period_s: Option<f64>,
    },
    /// A row's latency without the lag. `usual_s` is that of most rows, and `failing_share` is set
    /// if the row is also failing.
    RowSaturated {
        dimension: Dimension,
        quantile: Option<f64>,
        usual_s: f64,
        failing_share: Option<f64>,
    },
    /// As for `ClientsFailing`: those whose mean latency is beyond the limit, unlike that of most.
    ClientsSaturated {
        limit_s: f64,
        usual_s: f64,
    },

    // These come first among the reasons if they are the cause of one, and otherwise warn.
    /// The share of the calls that the server put off. It let `rate` through, in bursts that are
    /// `window_s` apart.
    Throttled {
        is_cause: bool,
        rate: Option<f64>,
        window_s: Option<f64>,
    },
    /// Another wbgen had pinned a thread to a worker's CPU.
    CpuContested {
        is_cause: bool,
        cpu: usize,
    },

    // These stand beside the reasons.
    /// Its mean latency without the lag.
    RowSlow {
        dimension: Dimension,
        usual_s: f64,
    },
    /// The rows that have the same trouble as those just named.
    MoreRows {
        dimension: Dimension,
    },
    /// The calls that waited on each connection of a saturated server.
    ConnectionsCrowded {
        connections: usize,
    },

    // These warn.
    /// The size of the subject's calls; that of the largest transfer that they were split from.
    TransfersSplit,
    /// As for `ShortTransfers`.
    SomeShortTransfers {
        calls: u64,
    },
    MountOptionsIgnored {
        options: Vec<String>,
    },
    /// As `LayoutsUnused`.
    SomeLayoutsUnused,
    /// As for `ClientsFailing`: those that had no call to make.
    ClientsIdle,
    /// When the tenant ended; when the last one did.
    TenantEndedEarly,
    /// The server has layouts, and the load did not ask for them.
    PnfsOffered,
    /// The calls; those that this percentile needs.
    FewCallsForTail {
        quantile: f64,
    },
    /// The calls that waited on each connection.
    ConnectionsFull {
        connections: usize,
    },
    /// The mean lag.
    NotableLag {
        latency_s: f64,
    },
    /// The mean number of calls in flight; the depth.
    ShallowLoop,
    /// Packets.
    SomeQdiscDrops,
    /// The next five have the share of the resource that was used.
    WorkerBusy,
    WorkerOftenBehind,
    SoftirqsBusy,
    CoreStolen,
    LinkBusy,
    DroppedReplies,
    /// Segments.
    TcpRetransmissions,
    /// The latencies beyond its range.
    HistogramOverflow,
    /// Files.
    Uncommitted,
    /// The files that set-up wrote anew. The subject is the first.
    FilesRewritten,
    /// Bytes.
    AppendsCutOff,
    /// READs. The subject is the first one's file.
    ShortReads,
    /// The server may have lost writes that no READ has met since.
    RestartUnchecked,
    /// The outage's number.
    NotRecovered,
    /// Likewise.
    NoWriteBeforeOutage,
    /// The bandwidth of the calls; that which was asked for.
    BandwidthMissed,
    /// For how long calls waited.
    SlotWait {
        cause: SlotWait,
        slots: u64,
    },
    /// For how long calls waited.
    CreditWait {
        credits: u64,
    },
    /// Likewise.
    RdmaBufferWait,
    /// The calls.
    ChunksRefused,
    GracePeriod,
    ClientIdsLeft,
    /// Their share of the CLOSEs that wbgen added.
    FailedCloses,
    /// Likewise.
    FailedOpens,
    /// The calls for the address that is furthest from its share; that share of all calls.
    UnevenAddresses,
    /// That of the rank with the most. It was too much on `other_ranks` as well.
    ClockSkew {
        other_ranks: usize,
    },
    EndedInWarmup,
    NoStablePhase,
    /// When the latency settled.
    SettledLate,
    /// When the latency left its level.
    LeftLevel,
    /// The accuracy that was reached, if there is an interval; that which was wanted, if it was missed.
    TrialOutOfBudget,
    /// The same figures.
    AccuracyMissed,
    /// The window's length; the length that was asked for.
    WindowLengthened,
    PartialPeriod,
    /// The bursts after which the server had not recovered in time.
    BurstsUnrecovered {
        bursts: u64,
    },

    // These pass a verdict on to the trial of which their subject is a part.
    /// Its number in the profile.
    StretchNotOk {
        verdict: Verdict,
    },
    TenantNotOk {
        verdict: Verdict,
    },

    // These are the notes of a search, a curve or a study's sample. A value is a load unless noted.
    OutOfBudget,
    TrialCouldNotRun {
        failure: String,
    },
    NeverSaturated,
    AlwaysSaturated,
    ClientGaveWay,
    TrialsInvalid,
    TrialsContradict,
    OpenLoopsContradict,
    /// The load that held; the lower one that saturated the server at another time.
    ServerDrifted,
    /// The share of its capacity that the server lost each minute.
    StillSlowing,
    JustSlowed,
    /// What the server did once it had fallen behind; the lowest load at which that happened.
    Collapses,
    /// The factor by which the interval reaches beyond the estimate.
    ServerMoved,
    NoHoldNearPeak,
    /// The accuracy that was reached; that which was wanted.
    WideInterval,
    NoHold,
    CurveHasGap {
        verdict: Verdict,
    },
    CurveEnded {
        verdict: Verdict,
    },
    EveryLoadHeld,
    /// The rating as a share of the peak.
    RatingBelowPeak,
    MeasuredAgain {
        verdict: Verdict,
        longest_pause_s: Option<f64>,
    },
    /// Points.
    FewPoints,

    /// A sentence from a result that was saved without its findings.
    Untyped {
        text: String,
        consequence: Consequence,
    },
    /// A kind that a later wbgen saved.
    #[serde(other)]
    Unknown,
}

impl FindingKind {
    #[rustfmt::skip]
    pub fn consequence(&self) -> Consequence {
        use FindingKind::*;
        match self {
            NoCalls | CallsUnaccounted | WrongData { .. } | DataNotKept | FailedCalls { .. }
            | FilesVanished { .. } | CallsMetVanished | AllVanished | FileSetUsedUp | FolderLost
            | LostCalls | MixMissed | NothingVerified | RowFailing { .. } | ShortTransfers { .. }
            | WritesLeftUnstable | JournalFellBehind | JournalNotWritten { .. } | LostWrites
            | NotReadBack | TooFewOutages | InjectFailed { .. } | NoBaseline
            | LayoutsUnused | ClientsFailing | StillOut => Consequence::Decides(Verdict::Invalid),

            OwnLag { .. } | SocketLosses { .. } | QdiscDrops | FillRingEmpty | LinkFull
            | WorkerBehind { .. } => Consequence::Decides(Verdict::GeneratorLimited),

            MeanLatency { .. } | TailLatency { .. } | Shortfall { .. }
            | ClientsSaturated { .. } | Outage { .. }
            | RowSaturated { .. } => Consequence::Decides(Verdict::Saturated),

            Throttled { is_cause: true, .. } | CpuContested { is_cause: true, .. } | RowSlow { .. }
            | MoreRows { .. } | ConnectionsCrowded { .. } => Consequence::Remark,

            Throttled { .. } | CpuContested { .. } | TransfersSplit | SomeShortTransfers { .. }
            | ClientsIdle | MountOptionsIgnored { .. } | FewCallsForTail { .. } | RestartUnchecked
            | TenantEndedEarly | SomeLayoutsUnused | PnfsOffered | NotRecovered | NoWriteBeforeOutage => Consequence::Warning,

            ConnectionsFull { .. } | NotableLag { .. } | ShallowLoop | SomeQdiscDrops | WorkerBusy
            | WorkerOftenBehind | SoftirqsBusy | CoreStolen | LinkBusy | DroppedReplies
            | TcpRetransmissions | HistogramOverflow | Uncommitted | FilesRewritten | AppendsCutOff
            | ShortReads | BandwidthMissed | SlotWait { .. } | GracePeriod | ClientIdsLeft
            | FailedCloses | FailedOpens | EndedInWarmup | NoStablePhase | SettledLate | LeftLevel
            | TrialOutOfBudget | AccuracyMissed | WindowLengthened | PartialPeriod
            | CreditWait { .. } | RdmaBufferWait | ChunksRefused
            | BurstsUnrecovered { .. } | UnevenAddresses | ClockSkew { .. } => Consequence::Warning,

            OutOfBudget | TrialCouldNotRun { .. } | NeverSaturated | AlwaysSaturated
            | ClientGaveWay | TrialsInvalid | TrialsContradict | OpenLoopsContradict
            | ServerDrifted | StillSlowing | JustSlowed | Collapses | ServerMoved | NoHoldNearPeak
            | WideInterval | NoHold | CurveHasGap { .. } | CurveEnded { .. } | EveryLoadHeld
            | RatingBelowPeak | MeasuredAgain { .. } | FewPoints | Unknown => Consequence::Remark,

            StretchNotOk { verdict } | TenantNotOk { verdict } => Consequence::Decides(*verdict),
            Untyped { consequence, .. } => *consequence,
        }
    }

    pub fn is_wrong_data(&self) -> bool {
        matches!(
            self,
            FindingKind::WrongData { .. } | FindingKind::DataNotKept | FindingKind::LostWrites
        )
    }

    pub fn is_own_lag(&self) -> bool {
        // Of the client's limits, only the lag is recognised in an untyped sentence.
        let untyped_lag = Consequence::Decides(Verdict::GeneratorLimited);
        match self {
            FindingKind::Untyped { consequence, .. } => *consequence == untyped_lag,
            kind => matches!(kind, FindingKind::OwnLag { .. }),
        }
    }
}
