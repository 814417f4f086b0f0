//! One trial, as it is saved and reported.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::data::finding::saved::{restore, sentences};
use crate::data::{
    BurstReport, Claim, ClientLoad, Counts, Farm, FinalCommit, Finding, FindingKind, HotFiles,
    Incident, IncidentKind, Op, OpRecord, Point, Protocol, RdmaFacts, Rows, SessionFacts,
    StretchRow, Summary, Throughput, Timing, Verdict, Verification, WallTime,
};

/// Why a trial's load ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    /// It ran for its fixed length.
    Duration,
    /// The mean latency was known as well as asked.
    Accurate,
    /// More time could not have changed the verdict.
    Decided,
    /// wbgen's own limit on a trial's length, which applies where the user set none.
    TimeLimit,
    /// The user's budget.
    Budget,
    Interrupted,
}

/// What a trial of the `auto` search or of a curve was for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Purpose {
    /// A brief load that finds the server's scale.
    Ramp,
    /// A closed loop that keeps the server saturated, to read its capacity.
    Soak,
    /// A short open loop that tests what the soak foretells.
    Check,
    /// A closed loop that fills a cache again before a hold.
    Refill,
    /// An open loop of the length that a rated load must last.
    Hold,
    /// One of a curve's loads below its highest.
    Point,
}

/// How well the window's mean latency is known.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeanEstimate {
    pub mean_us: f64,
    pub low_us: f64,
    pub high_us: f64,
    pub confidence: f64,
    /// Reached: 1 − (high − low)/(high + low).
    pub accuracy: f64,
    /// Means over stretches that are long enough to count as independent.
    pub samples_us: Vec<f64>,
    /// What correlation is left between neighbouring samples. The interval allows for it.
    pub autocorrelation: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Histograms {
    pub latency: Timing,
    pub service: Timing,
    pub lag: Timing,
}

/// The calls of one operation, or of all, that were due inside the measured window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measured {
    pub counts: Counts,
    pub bytes: u64,
    pub latency_us: Summary,
    pub service_us: Summary,
    pub lag_us: Summary,
    pub histograms: Histograms,
}

impl From<&Measured> for OpRecord {
    fn from(&Measured { counts, bytes, ref histograms, .. }: &Measured) -> OpRecord {
        let Histograms { latency, service, lag } = histograms.clone();
        OpRecord { counts, bytes, latency, service, lag }
    }
}

impl From<OpRecord> for Measured {
    fn from(OpRecord { counts, bytes, latency, service, lag }: OpRecord) -> Measured {
        Measured {
            counts,
            bytes,
            latency_us: Summary::from(&latency),
            service_us: Summary::from(&service),
            lag_us: Summary::from(&lag),
            histograms: Histograms { latency, service, lag },
        }
    }
}

/// One of the brief closed loops by which a depth was found.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DepthProbe {
    pub depth: u32,
    pub achieved_rate: f64,
    pub mean_us: f64,
    pub verdict: Verdict,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct TrialResult {
    /// Of a tenant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// When the load began: RFC 3339, in UTC.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub started: Option<String>,
    /// `None` for a closed loop.
    pub offered_rate: Option<f64>,
    /// Successful replies that arrived inside the window, per second.
    pub achieved_rate: f64,
    /// The same as storage vendors name it, and the file data that those calls moved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub iops: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mb_per_s: Option<f64>,
    /// Where the measured window starts.
    pub warmup_s: f64,
    pub duration_s: f64,
    pub verdict: Verdict,
    /// The sentences of the findings: why the verdict is not `ok`, and which rows stand out.
    pub reasons: Vec<String>,
    /// The sentences of the other findings, which a reader should know although they decide nothing.
    pub warnings: Vec<String>,
    /// The reasons first, and then the warnings.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// The claims that were checked, and stood.
    #[serde(default)]
    pub checked: Vec<Claim>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Protocol>,
    #[serde(flatten)]
    pub all: Measured,
    pub ops: BTreeMap<Op, Measured>,
    /// Calls that version 4 needed beside those of the mix. No other figure counts them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub added: BTreeMap<Op, Measured>,
    /// Of version 4: the operations inside the mix's COMPOUNDs that were sent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub operations: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sessions: Option<SessionFacts>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rdma: Option<RdmaFacts>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clients: Option<Farm>,
    #[serde(flatten)]
    pub rows: Rows,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bursts: Option<BurstReport>,
    /// Of a profile.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stretches: Vec<StretchRow>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub depth_search: Vec<DepthProbe>,
    /// The loads that ran at the same time, of which this trial is the sum.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<TrialResult>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verification: Option<Verification>,
    pub errors: BTreeMap<String, u64>,
    #[serde(default)]
    pub final_commit: FinalCommit,
    pub threads: usize,
    pub connections: usize,
    pub files: u64,
    pub file_bytes: u64,
    /// Of the whole load, warm-up included. `None` if no call named a file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hot_files: Option<HotFiles>,
    /// Those of an existing tree that this load or an earlier one found gone.
    #[serde(default)]
    pub vanished_files: u64,
    pub stray_replies: u64,
    /// The busiest worker's share of the window spent on useful work.
    pub busy_share: f64,
    /// The highest share of the window for which a worker kept the server waiting.
    #[serde(default)]
    pub behind_share: f64,
    pub client: ClientLoad,
    pub incidents: Vec<Incident>,
    /// How often each kind was noticed after its room in `incidents` had run out.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub unlisted_incidents: BTreeMap<IncidentKind, u64>,
    pub interrupted: bool,
    /// Calls kept in flight by a closed loop.
    pub depth: Option<u32>,
    #[serde(with = "crate::data::u64_as_text")]
    pub seed: u64,
    /// The whole time under load, warm-up included.
    pub load_s: f64,
    pub ending: Ending,
    /// Whether the latency held one level through the window. `None`: too little data to tell.
    pub stable: Option<bool>,
    /// `None`: too little data for an interval.
    pub estimate: Option<MeanEstimate>,
    pub timeline: Vec<Point>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub purpose: Option<Purpose>,
    /// Of a trial that has a purpose.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub throughput: Option<Throughput>,
}

// `remote = "Self"` has made the derived code into plain functions, which these two call.
impl Serialize for TrialResult {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        TrialResult::serialize(self, out)
    }
}

impl<'de> Deserialize<'de> for TrialResult {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<TrialResult, D::Error> {
        let trial = TrialResult::deserialize(input)?;
        let findings = restore(trial.findings, &trial.reasons, &trial.warnings);
        Ok(TrialResult { findings, ..trial })
    }
}

impl TrialResult {
    /// Where several addresses stalled with the whole server, only the server's stall.
    pub fn distinct_incidents(&self) -> impl Iterator<Item = &Incident> {
        self.incidents.iter().filter(|it| !it.is_part_of_wider_stall(&self.incidents))
    }

    pub fn started_at(&self) -> Option<WallTime> {
        WallTime::parse(self.started.as_ref()?)
    }

    /// Keeps the findings that are `wanted`, puts `more` before them, and judges anew.
    pub fn revise(
        &mut self,
        wanted: impl Fn(&Finding) -> bool,
        more: impl IntoIterator<Item = Finding>,
    ) {
        let kept = std::mem::take(&mut self.findings).into_iter().filter(wanted);
        let (reasons, warnings): (Vec<_>, _) =
            more.into_iter().chain(kept).partition(Finding::is_reason);
        (self.reasons, self.warnings) = (sentences(&reasons), sentences(&warnings));
        (self.verdict, self.findings) = (Verdict::of(&reasons), [reasons, warnings].concat());
    }

    pub fn has_wrong_data(&self) -> bool {
        self.findings.iter().any(|finding| finding.kind.is_wrong_data())
            || self.tenants.iter().any(TrialResult::has_wrong_data)
    }

    /// Of these calls, which are all or some of the trial's.
    pub fn bytes_per_s(&self, calls: &Measured) -> f64 {
        self.all.counts.megabytes_per_s(calls.bytes, self.achieved_rate) * 1e6
    }

    pub fn is_throttled(&self) -> bool {
        self.findings.iter().any(|it| matches!(it.kind, FindingKind::Throttled { .. }))
    }

    /// The findings behind `reasons`, which a search or a study passes on as its notes.
    pub fn causes(&self) -> Vec<Finding> {
        self.findings.iter().filter(|finding| finding.is_reason()).cloned().collect()
    }

    /// Whether it ran to its own end, and not to the user's signal or budget.
    pub fn is_whole(&self) -> bool {
        !self.interrupted && self.ending != Ending::Budget
    }

    /// What a successful call moved on average, if that is enough for bandwidth to say more about
    /// the load than calls do.
    pub fn bulk_bytes_per_call(&self) -> Option<f64> {
        const BULK_BYTES: f64 = 32_000.0;
        Some(self.all.bytes as f64 / self.all.counts.ok.max(1) as f64)
            .filter(|&it| it >= BULK_BYTES)
    }

    /// The offered rate, or what a closed loop achieved.
    pub fn load_per_s(&self) -> f64 {
        self.offered_rate.unwrap_or(self.achieved_rate)
    }

    /// Whether the trial stands as it was asked for: `ok`, and not cut short by the user's budget.
    pub fn is_good(&self) -> bool {
        self.verdict == Verdict::Ok && self.ending != Ending::Budget
    }
}
