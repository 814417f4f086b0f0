//! The sentence for each finding: what was found, and after a semicolon what to do about it.

use std::fmt;

use super::phrases::{
    accuracy_reached, changed_tree, remedy, row_is, seconds, statistic, whole, why_no_slot,
};
use super::{Finding, FindingKind};
use crate::data::advice;
use crate::data::units::{
    bandwidth_text, bytes_text, count_text, error_text, percent_text, rate_text,
};

const MORE_CLIENT: &str = "give wbgen more cores (--threads, --cpus) or more hosts";
const MORE_BUFFER: &str = "raise net.core.rmem_max and net.core.wmem_max, add --connections, or \
                           use TCP; under --io xdp, add --threads";
const FASTER_LINK: &str = "use a faster link, or more hosts";
const NEAR_LIMIT: &str = "before you raise the load";
const LONGER_HOLD: &str = "raise --hold to give the search more time";

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&sentence(self))
    }
}

fn sentence(finding: &Finding) -> String {
    use FindingKind as Kind;
    let (value, limit) = (finding.value.unwrap_or(0.0), finding.limit.unwrap_or(0.0));
    let subject = finding.subject.as_deref().unwrap_or_default();
    // The value in each unit that it may have.
    let (count, share, time, rate) =
        (whole(value), percent_text(value), seconds(value), rate_text(value));
    let most_share = percent_text(limit).replace(".0%", "%");
    let on_rank = finding.subject.as_ref().map_or(String::new(), |rank| format!("{rank}: "));
    match &finding.kind {
        Kind::NoCalls => "no call was due in the window; raise --rate or --duration".into(),
        Kind::CallsUnaccounted => format!(
            "{} calls were due, but {count} are accounted for; this is a fault in wbgen, please \
             report it",
            whole(limit)
        ),
        Kind::WrongData { may_be_overwritten } => format!(
            "{count} of the READs gave wrong data; keep the files for the server's maker, {}and \
             then start afresh with `wbgen clean`",
            if *may_be_overwritten {
                "though the load may have written over the damage, "
            } else {
                ""
            }
        ),
        Kind::DataNotKept => format!(
            "{count} of the READs gave wrong data; a server that keeps no data, such as `wbgen \
             serve` without --keep-data, cannot be verified"
        ),
        Kind::JournalFellBehind => format!(
            "the journal could not keep up, and lacks the last {count} changes; leave wbgen a core \
             beside its workers, or lower the rate"
        ),
        Kind::JournalNotWritten { cause } => {
            format!("the journal ends early: {cause}; put it on a local disk with room")
        }
        Kind::LostWrites => format!(
            "the server has lost {count} of the writes that it acknowledged; keep the files and \
             the journal for its maker"
        ),
        Kind::NotReadBack if finding.value.is_none() => "the journal has not been read back".into(),
        Kind::NotReadBack => {
            format!("{count} of the journal's files and changes could not be checked")
        }
        Kind::TooFewOutages if value == 0.0 => "no outage came: no calls stood still for 0.5 s, \
             and no connection was lost; cause one during the run, or give a longer --wait"
            .into(),
        Kind::TooFewOutages => format!(
            "only {count} of the {} outages came; cause the others sooner, or give a longer --wait",
            whole(limit)
        ),
        Kind::InjectFailed { cause } => format!("--inject failed: {cause}"),
        Kind::NoBaseline => "an outage or a backlog came before there was a baseline; wait until \
             wbgen asks for the outage, or lower the rate"
            .into(),
        Kind::StillOut => {
            format!("the load ended after {time} of an outage, so its stall is at least that")
        }
        Kind::RestartUnchecked => "the server may have restarted, and only the data that READs \
             met was checked; --journal and `wbgen verify` check all that it acknowledged"
            .into(),
        Kind::NotRecovered => format!(
            "after outage {count} the latency did not come back to its baseline while the load \
             lasted; give a longer --wait, or a lower rate"
        ),
        Kind::NoWriteBeforeOutage => format!(
            "no write from just before outage {count} could be checked, since each was unstable or \
             was written over; give a mix with stable writes or COMMITs, or more --files"
        ),
        Kind::NothingVerified => {
            "--verify checked nothing, since no READ in the window returned data; raise --rate, \
             --duration or the share of READs"
                .into()
        }
        Kind::FailedCalls { error, ops } => format!(
            "{share} of the {}calls failed{}, and the limit is {most_share}; {}",
            finding.subject.as_ref().map_or(String::new(), |op| format!("{op} ")),
            error.as_ref().map_or(String::new(), |name| format!(", most with {name}")),
            advice::for_failed_calls(ops, error.as_deref().unwrap_or_default())
        ),
        Kind::FilesVanished { files } => changed_tree(&format!(
            "{count} of the {} files had gone, and the limit is half",
            count_text(*files)
        )),
        Kind::CallsMetVanished => changed_tree(&format!(
            "{share} of the calls met an object that had gone, and the limit is {most_share}"
        )),
        Kind::AllVanished => changed_tree("all objects of a kind that the mix needs had gone"),
        Kind::FileSetUsedUp => format!(
            "{count} calls found nothing left in the file set to act on; add --balance if the mix \
             removes more than it makes, and otherwise raise --files"
        ),
        Kind::FolderLost => {
            "another run took over wbgen's folder; give each run its own --dir".into()
        }
        Kind::LostCalls => format!(
            "{share} of the calls got no reply, and the limit is {most_share}; look for loss on \
             the network, or raise --timeout"
        ),
        Kind::MixMissed => format!(
            "{subject} made up {share} of the calls in place of {}, and the limit is 1.5 points; \
             raise --duration or --files",
            percent_text(limit)
        ),
        Kind::ShortTransfers { calls } | Kind::SomeShortTransfers { calls } => format!(
            "{subject}: {} calls moved less than they should have, which left {} of {}; if the \
             server cuts transfers short, lower --io-size, and otherwise see whether files shrank",
            count_text(*calls),
            bytes_text(value as u64),
            bytes_text(limit as u64)
        ),
        Kind::WritesLeftUnstable => format!(
            "the server answered {count} stable WRITEs as not stable, so their latency leaves out \
             the storage; the protocol forbids that, so tell the server's maker"
        ),

        Kind::OwnLag { quantile, latency_s } => format!(
            "{on_rank}wbgen's own lag makes up {time} of the {} latency of {}; {MORE_CLIENT}, or \
             lower the load",
            statistic(*quantile),
            seconds(*latency_s)
        ),
        Kind::SocketLosses { send_errors, dropped_replies } => format!(
            "{on_rank}this machine refused to send {} calls and dropped {} replies; {MORE_BUFFER}",
            count_text(*send_errors),
            count_text(*dropped_replies)
        ),
        Kind::QdiscDrops | Kind::SomeQdiscDrops => format!(
            "{on_rank}this machine's queueing discipline dropped {count} packets; lift the limit \
             that `tc -s qdisc` shows, or use a faster link or more hosts"
        ),
        Kind::FillRingEmpty => format!(
            "{on_rank}the card found no free AF_XDP frame for a reply {count} times; add \
             --threads, on idle cores"
        ),
        Kind::LinkFull => {
            format!("{on_rank}the client's link ran at {share} of its speed; {FASTER_LINK}")
        }
        Kind::WorkerBehind { busy_share } => format!(
            "{on_rank}a worker was busy {} of the time, and behind with the server's replies for \
             {share}; {MORE_CLIENT}, and keep other programs off its cores",
            percent_text(*busy_share)
        ),

        Kind::MeanLatency { relief } => format!(
            "the mean latency of {time} is above the limit of {}{}",
            seconds(limit),
            remedy(*relief, ", or raise --max-latency")
        ),
        Kind::TailLatency { quantile, relief } => format!(
            "the {} latency of {time} is above the limit of {}{}",
            statistic(Some(*quantile)),
            seconds(limit),
            remedy(*relief, ", or raise --max-tail")
        ),
        Kind::Shortfall { relief } => format!(
            "the server answered only {count} of {} calls within the window{}",
            whole(limit),
            remedy(*relief, "")
        ),
        Kind::Outage { total_s, period_s } => format!(
            "no call succeeded for {} of the window, which alone gives steady calls a mean latency \
             of {time} or more; {}, or raise --max-latency",
            seconds(*total_s),
            period_s.map_or("look for an outage of the server or the network".into(), |it| {
                format!("that recurs every {}, so look for a quota or checkpoints", seconds(it))
            })
        ),
        Kind::RowSaturated { dimension, quantile, usual_s, failing_share } => {
            let also =
                |share| format!(", and {} of its calls did not succeed", percent_text(share));
            let what = format!(
                "saturated: its {} latency is {time} against the usual {} and a limit of {}{}",
                statistic(*quantile),
                seconds(*usual_s),
                seconds(limit),
                failing_share.map_or(String::new(), also)
            );
            row_is(*dimension, subject, &what)
        }

        Kind::Throttled { rate, window_s, .. } => format!(
            "the server throttles: it told {share} of the calls to try later{}{}, and their wait \
             counts as latency; look for a quota or a QoS policy",
            rate.map_or(String::new(), |it| format!(", let {} calls/s through", rate_text(it))),
            window_s.map_or(String::new(), |it| format!(", in a burst every {}", seconds(it)))
        ),
        Kind::CpuContested { cpu, .. } => format!(
            "another wbgen has also pinned a thread to CPU {cpu}; run one at a time, or give each \
             --cpus of its own"
        ),
        Kind::TransfersSplit => format!(
            "{subject}s of up to {} went as calls of {}, since the server, the transport or the \
             mount allows no larger ones; the rate and the latency are those of the calls",
            bytes_text(limit as u64),
            bytes_text(value as u64)
        ),
        Kind::MountOptionsIgnored { options } => format!(
            "the load does not follow the mount's {}, so that mount may get other figures",
            options.join(", ")
        ),
        Kind::FewCallsForTail { quantile } => format!(
            "{count} calls are too few to know their {}, which takes {}; raise --duration, or in \
             a search --hold",
            statistic(Some(*quantile)),
            whole(limit)
        ),
        Kind::RowFailing { dimension } => {
            row_is(*dimension, subject, &format!("failing: {share} of its calls did not succeed"))
        }
        Kind::RowSlow { dimension, usual_s } => {
            let usual = seconds(*usual_s);
            let what = format!("slow: its mean latency is {time} against the usual {usual}");
            row_is(*dimension, subject, &what)
        }
        Kind::ClientsFailing => format!(
            "the server did not serve {count} of the {} clients, such as number {subject}; look at \
             its limits on connections and clients",
            whole(limit)
        ),
        Kind::ClientsSaturated { limit_s, usual_s } => format!(
            "{count} of the {} clients, such as number {subject}, had a mean latency above {}, \
             against the usual {}; look at how the server shares itself out",
            whole(limit),
            seconds(*limit_s),
            seconds(*usual_s)
        ),
        Kind::ClientsIdle => format!(
            "{count} of the {} clients were connected, but had no call to make; raise the rate or \
             --duration",
            whole(limit)
        ),
        Kind::MoreRows { dimension } => {
            format!("the table of {} marks {count} more", dimension.traits().plural)
        }
        Kind::ConnectionsCrowded { connections } | Kind::ConnectionsFull { connections } => {
            format!(
                "the connections ({connections}) may be the limit, with {count} calls waiting on each: \
             some filers serve only 128 at once on one, and clouds cap one at 5 to 10 Gbit/s; see \
             whether more --connections raise the rate"
            )
        }
        Kind::NotableLag { latency_s } => format!(
            "wbgen's own lag makes up {time} of the mean latency of {}, and bursts of late calls \
             may add more; give wbgen idle cores (--cpus)",
            seconds(*latency_s)
        ),
        Kind::ShallowLoop => format!(
            "on average only {count} of the {} calls were in flight, and the latency leaves out \
             the wait of the rest; if the connections were full, lower --depth or add --connections",
            whole(limit)
        ),
        Kind::WorkerBusy => {
            format!("a worker was busy {share} of the time; {NEAR_LIMIT}, {MORE_CLIENT}")
        }
        Kind::WorkerOftenBehind => {
            format!("a worker was behind for {share} of the time; {NEAR_LIMIT}, {MORE_CLIENT}")
        }
        Kind::SoftirqsBusy => format!(
            "softirqs took {share} of a core; {NEAR_LIMIT}, spread the network's interrupts over \
             cores that wbgen does not use"
        ),
        Kind::CoreStolen => format!(
            "the hypervisor took {share} of a worker's core; {NEAR_LIMIT}, use a machine with \
             cores of its own"
        ),
        Kind::LinkBusy => {
            format!("the client's link ran at {share} of its speed; {NEAR_LIMIT}, {FASTER_LINK}")
        }
        Kind::DroppedReplies => format!("this machine dropped {count} replies; {MORE_BUFFER}"),
        Kind::TcpRetransmissions => {
            format!("TCP sent {count} of its segments again; look for loss on the network")
        }
        Kind::HistogramOverflow => format!(
            "{count} latencies lie beyond the histogram's range, so the highest percentiles are \
             too low"
        ),
        Kind::Uncommitted => format!(
            "the COMMIT after the load failed for {count} of the files, so the server may still be \
             writing them during the next trial; look at its log, or raise --timeout"
        ),
        Kind::FilesRewritten => format!(
            "set-up found {count} of the files missing or short, first {subject}, and wrote them \
             anew; unless the set is new, larger or was half built, or an earlier load removed \
             files, the server has lost data"
        ),
        Kind::AppendsCutOff => format!(
            "set-up cut off {} that earlier loads had appended, unchecked; a mix that only reads \
             keeps such data, and checks it",
            bytes_text(value as u64)
        ),
        Kind::ShortReads => format!(
            "{count} of the READs gave less than was written, first in {subject}, and the rest \
             went unchecked; a server may do that, but see whether the file is too short"
        ),
        Kind::BandwidthMissed => format!(
            "the calls came to {}, not the {} asked for, since they did not move what wbgen \
             expected of the mix; a longer trial or more --files come nearer, unless the files \
             changed",
            bandwidth_text(value),
            bandwidth_text(limit)
        ),
        Kind::SlotWait { cause, slots } => {
            format!("calls waited for a slot for {time} {}", why_no_slot(*cause, *slots))
        }
        Kind::CreditWait { credits } => format!(
            "calls waited for an RDMA credit for {time}, with {credits} on a connection; unless \
             the server had stalled, see whether more --connections raise the rate"
        ),
        Kind::RdmaBufferWait => format!(
            "calls waited for wbgen's registered memory for {time}; add --threads, or lower --io-size"
        ),
        Kind::ChunksRefused => format!(
            "the server answered {count} calls with ERR_CHUNK, which counts as GARBAGE_ARGS; lower \
             --rsize and --wsize"
        ),
        Kind::GracePeriod => {
            "the server was in its grace period, as after a restart, and opened no file until that \
             ended; other calls may have waited behind those that needed one"
                .into()
        }
        Kind::LayoutsUnused | Kind::SomeLayoutsUnused => format!(
            "{} of the bytes went through the metadata server in spite of --pnfs; see that it grants \
             layouts, and that this client reaches the data servers",
            percent_text(value)
        ),
        Kind::PnfsOffered => {
            "the server offers pNFS, so its own clients may move data faster than this; \
             give --pnfs to do as they do"
                .into()
        }
        Kind::ClientIdsLeft => format!(
            "{count} of wbgen's client ids could not be ended; the server drops them when their \
             lease runs out"
        ),
        Kind::FailedOpens => {
            format!("{share} of the OPENs that wbgen added failed; {}", advice::FAILED_OPENS)
        }
        Kind::FailedCloses => format!(
            "{share} of the CLOSEs that wbgen added failed, so the server may hold more files open \
             than --open-files"
        ),
        Kind::UnevenAddresses => format!(
            "the addresses got unequal loads: {count} calls were for {subject}, where its share is \
             {}; a file's data stays on one address, so give more --files or a flatter popularity, \
             and leave --connections to wbgen",
            whole(limit)
        ),
        Kind::ClockSkew { other_ranks } => format!(
            "{subject}{}: its window may be {time} off rank 0's; give the ranks idle cores, and run \
             NTP so that their clocks go at one speed",
            if *other_ranks > 0 { format!(", and {other_ranks} more") } else { String::new() }
        ),
        Kind::EndedInWarmup => "the trial ended in its warm-up, which the figures cover".into(),
        Kind::NoStablePhase => {
            "no stable phase: the latency held no level for half of the time, so the figures mix \
             several; look for other load on the server or the client, or run for longer"
                .into()
        }
        Kind::SettledLate => format!("the latency settled only after {time}; raise --warmup"),
        Kind::LeftLevel => format!(
            "the latency left its level after {time}; run for longer to see where it settles"
        ),
        Kind::TrialOutOfBudget => {
            format!("the budget ran out{}; raise --budget", accuracy_reached(finding))
        }
        Kind::AccuracyMissed => format!(
            "the trial ended{}; lengthen it with --duration, or a `run` with --budget",
            accuracy_reached(finding)
        ),
        Kind::WindowLengthened => {
            format!("the window was lengthened to {time}, to hold whole periods")
        }
        Kind::StretchNotOk { verdict } => format!("stretch {count} of the profile is {verdict}"),
        Kind::TenantEndedEarly => format!(
            "the tenant {subject} ended after {time}, so its figures say nothing of the others' \
             later load; give all one length"
        ),
        Kind::TenantNotOk { verdict } => format!("the tenant {subject} is {verdict}"),
        Kind::PartialPeriod => {
            "the window ends inside a period, so its rates are above the mean".into()
        }
        Kind::BurstsUnrecovered { bursts } => format!(
            "after {value} of the {bursts} bursts the server had not recovered when the next was due"
        ),

        Kind::OutOfBudget => "the budget ran out; carry on with --resume".into(),
        Kind::TrialCouldNotRun { failure } => {
            format!("the next trial could not run: {}", failure.replace('\n', ". "))
        }
        Kind::NeverSaturated => {
            "the server held every load that this policy offers; raise --start".into()
        }
        Kind::AlwaysSaturated => format!(
            "the server was saturated even by {rate} calls/s; raise --max-latency and --max-tail, \
             or lower --start"
        ),
        Kind::ClientGaveWay => {
            format!("the client gave way at {rate} calls/s, before the server did")
        }
        Kind::TrialsInvalid => format!("trials at {rate} calls/s were invalid"),
        Kind::TrialsContradict => {
            "the trials kept contradicting each other; look for other load on the server, or raise \
             --warmup and --duration"
                .into()
        }
        Kind::OpenLoopsContradict => {
            "open loops kept contradicting each other; look for other load on the server".into()
        }
        Kind::ServerDrifted => format!(
            "the server drifted: it held {rate} calls/s at one time and was saturated by {} at \
             another; look for other load on it, or raise --warmup and --duration",
            rate_text(limit)
        ),
        Kind::StillSlowing => format!(
            "the server was still slowing down, by {share} a minute, so it will sustain less; \
             {LONGER_HOLD}"
        ),
        Kind::Collapses => format!(
            "the server collapses under a long queue: at {} calls/s it fell behind, slowed to {rate} \
             and did not catch up. How long a load holds is a matter of luck; {LONGER_HOLD}",
            rate_text(limit)
        ),
        Kind::JustSlowed => format!(
            "the server had only just slowed down to {rate} calls/s, and may slow further; \
             {LONGER_HOLD}"
        ),
        Kind::ServerMoved => format!(
            "the server itself moved too much for one figure to stand; look for other load on it, \
             or {LONGER_HOLD}"
        ),
        Kind::NoHoldNearPeak => format!(
            "no load held for a whole hold; look for other load on the server \
             and on this client, or {LONGER_HOLD}"
        ),
        Kind::WideInterval => {
            format!("its interval is {}, which is wider than asked for", error_text(value))
        }
        Kind::NoHold => {
            "no load held for a whole hold; --to names the highest load without a search".into()
        }
        Kind::CurveHasGap { verdict } => {
            format!("{rate} calls/s was {verdict} every time, although a higher load held")
        }
        Kind::CurveEnded { verdict } => {
            format!("the curve ends below {rate} calls/s, which was {verdict}")
        }
        Kind::EveryLoadHeld => "every load held, so a higher --to may rate higher".into(),
        Kind::RatingBelowPeak => format!(
            "the highest load that held is only {share} of the peak; look for other load on the \
             server and on this client"
        ),
        Kind::MeasuredAgain { verdict, longest_pause_s } => {
            let paused = |length_s| format!("the server paused for {}", seconds(length_s));
            let why = longest_pause_s.map_or(verdict.to_string(), paused);
            format!("measured again after a trial failed: {rate} calls/s ({why})")
        }
        Kind::FewPoints => format!("a full rating has {limit} points, and this has {value}"),

        Kind::Untyped { text, .. } => text.clone(),
        Kind::Unknown => "a later wbgen found something that this one does not know".into(),
    }
}
