//! One set of workers, from their first call to their last.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::time::Duration;

use super::Client;
use super::audit::Audited;
use super::books::Books;
use super::hosts::host;
use super::link::VirtualLink;
use super::network::{Network, Weather};
use super::runner::{Runner, take_turns};
use crate::data::{
    Dimension, Failure, Load, Observer, Op, Pace, PerOp, RowFacts, RowKey, SessionFacts,
    StateidUse, TrialEnd,
};
use crate::engine::nfs4::{Nfs4Caller, Nfs4Options, Nfs4State, Terms};
use crate::engine::{Adapter, Addresses, Codec, Lane, Multiplexer, Nfs3Caller, Settings};
use crate::proto::rpc::{CallHeader, Credential};
use crate::proto::{nfs3, nfs4};
use crate::rig::{
    BUSY_PATIENCE, Interrupt, Life, LifePlan, RunControl, Span, Supervisor, TrialOutcome,
    untimed_settings,
};
use crate::testing::faulty_server::FaultyCore;
use crate::workload::journal::Scribe;
use crate::workload::{Payload, Source, Workload};

const SET_UP_TIMEOUT: Duration = Duration::from_secs(30);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(10);
const REPLY_HEAD_BYTES: usize = 16 << 10;

pub struct Pass<'a> {
    pub client: &'a Client,
    pub workload: &'a Workload,
    /// For each part.
    pub payloads: &'a [Payload],
    pub scribe: Option<&'a Scribe>,
    pub server: &'a mut FaultyCore,
    pub weather: Weather,
    pub load: Load,
    /// Empty ones, if they are to be kept.
    pub books: &'a mut Option<Books>,
}

/// A worker's sources at their end, and how long its final COMMITs took.
pub type Ended<S> = (Vec<S>, u64);

impl Pass<'_> {
    /// Each worker has a source for each part of a timed load. Calls are timed if there is an
    /// observer. Panics if the engines' count of calls on the wire
    /// is not the network's.
    pub fn run<S: Source>(
        self,
        sources: Vec<Vec<S>>,
        observer: Option<&mut dyn Observer>,
    ) -> (Vec<Ended<S>>, Result<TrialOutcome, Failure>) {
        let Pass { client, payloads, .. } = self;
        let codec = |program, index, part: usize, addresses: &Addresses| {
            // Flexfiles puts ids of its own in their place.
            let root =
                Credential::Sys { machine_name: Vec::new(), uid: 0, gid: 0, groups: Vec::new() };
            let has_ids = client.pnfs.is_some() || client.is_farm;
            let header = CallHeader::new(program, if has_ids { &root } else { &Credential::None });
            Codec::new(header, payloads[part].clone(), index, addresses)
        };
        let Some(minor_version) = client.version.minor() else {
            let adapt = |source, index, part, addresses: &Addresses| Nfs3Caller {
                source,
                codec: codec(nfs3::PROGRAM, index, part, addresses),
            };
            return self.run_adapted(sources, adapt, observer);
        };
        let slots = self.load.slots_for(client.workers);
        let adapt = |source, index, part, addresses: &Addresses| {
            let options = Nfs4Options {
                owner: format!("{}/{index}/{part}", client.first_xid),
                slots: if S::IS_TIMED { slots } else { slots.min(256) },
                open_files: client.open_files,
                opens_files: client.stateid == StateidUse::Open,
                writes: true,
                is_hard_mount: client.is_hard_mount,
                pnfs: client.pnfs.map(|_| client.cluster.borrow().clone()),
            };
            let (codec, terms) = (
                codec(nfs4::PROGRAM, index, part, addresses),
                Terms { layout_type: client.pnfs, ..Terms::unknown(minor_version) },
            );
            Nfs4Caller { source, state: Nfs4State::new(codec, terms, options, addresses, part) }
        };
        self.run_adapted(sources, adapt, observer)
    }

    fn run_adapted<S: Source, A: Adapter<Source = S>>(
        self,
        sources: Vec<Vec<S>>,
        adapt: impl Fn(S, u64, usize, &Addresses) -> A,
        observer: Option<&mut dyn Observer>,
    ) -> (Vec<Ended<S>>, Result<TrialOutcome, Failure>) {
        let Pass { client, workload, scribe, server, weather, load, books, .. } = self;
        let (threads, wires) = (sources.len(), client.connections_per_worker * client.addresses);
        let connections = threads * wires;
        let address_by_wire = |wires| (0..wires).map(|wire| wire % client.addresses);
        let network = Network::new(
            server,
            weather,
            client.transport,
            address_by_wire(connections),
            load.seed,
        );
        let network = &RefCell::new(network);
        let servers: Vec<SocketAddr> =
            address_by_wire(wires).map(|address| (host(address), 2049).into()).collect();
        let parts = workload.parts().take(sources[0].len()).enumerate();
        let (keys, shares): (Vec<_>, Vec<_>) = parts
            .map(|(at, (part, share))| (RowKey::listed(Dimension::Part, at, &part.name), share))
            .unzip();
        let keys = if keys.len() > 1 { keys } else { Vec::new() };
        let rows_by_stream = Vec::from_iter(keys.iter().map(|key| vec![key.clone()]));
        let addresses =
            Addresses::new(&servers, 0).blended(shares.clone()).counted_in(&rows_by_stream);
        let of_worker =
            |index| addresses.clone().in_farm(client.is_farm.then_some((index * wires) as u32));
        let addresses = Vec::from_iter((0..threads).map(of_worker));
        let (control, interrupt) = (&RunControl::new(load.end_ns), &Interrupt::default());
        let plans = Vec::from_iter((0..threads as u32).map(|index| LifePlan {
            settings: settings::<S>(client, &load, Lane { index, count: threads as u32 }),
            recording: S::IS_TIMED.then_some((&workload.ops, load.grid)),
            addresses: &addresses[index as usize],
            span: Span::Whole,
            establish_timeout: SET_UP_TIMEOUT,
            leave_timeout: LEAVE_TIMEOUT,
            control,
            interrupt,
        }));
        let runner = |(index, (own, plan)): (usize, (Vec<S>, _))| {
            let link = VirtualLink::new(network, index * wires..(index + 1) * wires);
            let addresses = &addresses[index];
            let adapted = |(part, source)| adapt(source, index as u64, part, addresses);
            let callers = own.into_iter().enumerate().map(adapted).collect();
            let caller = Audited::new(Multiplexer::new(callers, addresses, index));
            Runner::new(Life::new(caller, &link, plan), link)
        };
        let mut runners = Vec::from_iter(sources.into_iter().zip(&plans).enumerate().map(runner));

        // The client's pauses count from the start of the load, as the weather does.
        take_turns(
            &mut runners,
            network,
            &Client { paused_ns: 0..0, ..client.clone() },
            control,
            None,
        );
        network.borrow_mut().start_trial();
        network.borrow_mut().books = books.take();
        let queues = Vec::from_iter(runners.iter_mut().filter_map(|it| it.life()?.take_queues()));
        let no_session = runners.iter().find_map(|it| it.end.as_ref()?.no_session);
        let mut supervisor = observer.filter(|_| no_session.is_none()).map(|observer| {
            Supervisor::new(load.grid, queues, control, observer).with_journal(scribe)
        });
        if no_session.is_some() {
            control.abort();
        }
        runners.iter_mut().for_each(Runner::start);
        take_turns(&mut runners, network, client, control, supervisor.as_mut());
        let mut outcome = supervisor.as_mut().map(Supervisor::finish).unwrap_or_default();
        // The server works off what is left, as it does between real trials.
        network.borrow_mut().advance(u64::MAX / 2);

        *books = network.borrow_mut().books.take();

        let (mut calls, mut sources) = (PerOp::<u64>::default(), Vec::new());
        let data_servers = Vec::from_iter(runners.iter().flat_map(Runner::data_servers));
        for end in runners.into_iter().map(|runner| runner.end.expect("it has taken its last turn"))
        {
            end.calls.into_iter().for_each(|(op, count)| calls[op] += count);
            let (mut source, mut sessions) = (Vec::new(), None);
            for adapter in end.caller.into_inner().callers {
                client.cluster.borrow_mut().merge(adapter.cluster());
                let (own, _, more) = adapter.finish();
                source.push(own);
                sessions = SessionFacts::sum(sessions, more);
            }
            let (stray_replies, farm) = (end.stray_replies, end.farm);
            let (threads, connections) = (1, wires);
            let own = TrialEnd {
                threads,
                connections,
                stray_replies,
                sessions,
                farm,
                ..TrialEnd::default()
            };
            outcome.end.merge(own);
            sources.push((source, end.commit_ns));
        }
        let each = threads * client.connections_per_worker;
        let share = Some(1.0 / servers.len() as f64);
        let row = RowFacts { connections: Some(each), share, ..RowFacts::default() };
        outcome.end.rows =
            servers.iter().map(|&server| (RowKey::of_address(server), row.clone())).collect();
        outcome.end.rows.extend(RowFacts::of_data_servers(&data_servers));
        let of_part = |share| RowFacts { share: Some(share), ..RowFacts::default() };
        outcome.end.rows.extend(keys.into_iter().zip(shares.into_iter().map(of_part)));
        if A::HAS_STATE {
            calls[Op::Remove] += std::mem::take(&mut calls[Op::Rmdir]);
        }
        assert_eq!(calls, network.borrow().calls, "the calls on the wire are miscounted");
        (sources, no_session.map_or(Ok(outcome), |it| Err(Failure::new(format!("{it:?}"), ""))))
    }
}

fn settings<S: Source>(client: &Client, load: &Load, lane: Lane) -> Settings {
    let (first_xid, seed) = (client.first_xid, load.seed ^ u64::from(lane.index));
    let data_bytes = if client.verifies { client.max_transfer_bytes as usize } else { 0 };
    let reply_head_bytes = REPLY_HEAD_BYTES + data_bytes;
    match load.pace {
        Pace::Closed { depth } if !S::IS_TIMED => Settings {
            first_xid,
            ..untimed_settings(
                lane.share_of(depth),
                SET_UP_TIMEOUT,
                BUSY_PATIENCE,
                reply_head_bytes,
            )
        },
        pace => Settings {
            pace,
            lane,
            end_ns: load.end_ns,
            timeout_ns: client.timeout_ns,
            busy_patience_ns: None,
            retries: client.retries,
            expects_removals: false,
            is_hard_mount: client.is_hard_mount,
            seed,
            first_xid,
            reply_head_bytes,
        },
    }
}
