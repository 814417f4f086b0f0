//! Running a set of engines to their end, one turn at a time in virtual time.

use std::cell::RefCell;
use std::net::SocketAddr;

use super::Client;
use super::audit::Audited;
use super::link::VirtualLink;
use super::network::{Network, Weather, host};
use crate::data::{
    Grid, Load, Observer, Op, PerOp, RowFacts, RowKey, SessionFacts, StateidUse, TrialEnd,
};
use crate::engine::nfs4::{Nfs4Caller, Nfs4Options, Nfs4State, Terms};
use crate::engine::{
    Adapter, Addresses, Caller, Codec, Ending, Engine, Lane, Nfs3Caller, Recorder, Settings,
};
use crate::net::Link;
use crate::proto::rpc::{CallHeader, Credential};
use crate::proto::{nfs3, nfs4};
use crate::rig::{RunControl, Supervisor, TrialOutcome};
use crate::testing::faulty_server::FaultyCore;
use crate::workload::{Payload, Source, Workload};

/// What one set of engines runs with.
pub struct Pass<'a> {
    pub client: &'a Client,
    pub workload: &'a Workload,
    pub server: &'a mut FaultyCore,
    pub weather: Weather,
    pub mix: PerOp<f64>,
    pub load: Load,
}

/// Tells a source that its load is done, and says whether it has calls that must follow.
pub type WindDown<S> = fn(&mut S) -> bool;

/// A source at its end, and for how long it went on after its load.
pub type Ended<S> = (S, u64);

/// As a real worker, it gives a server this long to let go of its state.
const LEAVING_NS: u64 = 60_000_000_000;

struct Runner<'n, 's, A: Adapter> {
    engine: Engine<Audited<A>>,
    link: VirtualLink<'n, 's>,
    /// It is busy until then.
    free_ns: u64,
    wake_ns: u64,
    /// Since when it has been winding down.
    load_ended_ns: Option<u64>,
    /// Since when it has been giving up its state.
    leaving_since_ns: Option<u64>,
}

impl<A: Adapter> Runner<'_, '_, A> {
    fn next_turn_ns(&self, now_ns: u64, client: &Client) -> u64 {
        let turn_ns = if self.link.has_work() { now_ns } else { self.wake_ns }.max(self.free_ns);
        client.pause_at(turn_ns).map_or(turn_ns, |pause| pause.end)
    }

    fn turn(&mut self, now_ns: u64, end_ns: u64, client: &Client) {
        let pause = client.pause_at(now_ns.saturating_sub(1));
        self.engine.slept(pause.map_or(now_ns, |pause| pause.start).saturating_sub(self.free_ns));
        if self.load_ended_ns.is_none() {
            self.engine.end_by(end_ns, u64::MAX);
        }
        self.engine.receive(&mut self.link, now_ns);
        self.engine.send(&mut self.link, now_ns);
        _ = self.link.flush();
        let calls = std::mem::take(&mut self.link.messages_written);
        let reading_ns = std::mem::take(&mut self.link.bytes_read) * client.read_cost_ns / 1024;
        self.free_ns = now_ns + client.turn_cost_ns + calls * client.call_cost_ns + reading_ns;
        self.wake_ns = self.engine.next_work_ns(now_ns);
    }

    /// Has it wind down if its load is done, and says whether that is done too.
    fn settle(&mut self, now_ns: u64, grid: Grid, wind_down: WindDown<A::Source>) -> bool {
        if self.load_ended_ns.is_none() && self.engine.is_done(now_ns) {
            self.engine.stop_recording(Recorder::idle(grid), now_ns);
            (self.load_ended_ns, self.wake_ns) = (Some(now_ns), now_ns);
            if wind_down(self.engine.caller_mut().inner_mut().source()) {
                self.engine.wind_down();
            }
        }
        if self.leaving_since_ns.is_none() && self.engine.is_done(now_ns) {
            self.engine.caller_mut().leave();
            self.engine.settle_state(LEAVING_NS / 6);
            self.engine.end_by(0, now_ns + LEAVING_NS);
            (self.leaving_since_ns, self.wake_ns) = (Some(now_ns), now_ns);
        }
        self.leaving_since_ns.is_some() && self.engine.has_settled(now_ns)
    }
}

impl Pass<'_> {
    /// Panics if the engines' count of calls on the wire is not the network's.
    pub fn run<S: Source>(
        self,
        sources: Vec<S>,
        wind_down: WindDown<S>,
        observer: Option<&mut dyn Observer>,
    ) -> (Vec<Ended<S>>, TrialOutcome) {
        let (client, payload) = (self.client, Payload::new(self.workload.data, 0));
        let codec = |program, index, addresses: &Addresses| {
            let header = CallHeader::new(program, &Credential::None);
            Codec::new(header, payload.clone(), index, addresses.connections())
        };
        let Some(minor_version) = client.version.minor() else {
            let adapt = |source, index, addresses: &Addresses| Nfs3Caller {
                source,
                codec: codec(nfs3::PROGRAM, index, addresses),
            };
            return self.run_adapted(sources, adapt, wind_down, observer);
        };
        let (slots, is_load) = (self.load.slots_for(client.workers), observer.is_some());
        // Unlike a real worker, it makes its sessions when the load has begun.
        let adapt = |source, index, addresses: &Addresses| {
            let options = Nfs4Options {
                owner: format!("{}/{index}", client.first_xid),
                slots: if is_load { slots } else { slots.min(256) },
                open_files: client.open_files,
                opens_files: client.stateid == StateidUse::Open,
                writes: true,
                is_load,
            };
            let (codec, terms) =
                (codec(nfs4::PROGRAM, index, addresses), Terms::unknown(minor_version));
            Nfs4Caller { source, state: Nfs4State::new(codec, terms, options, addresses, 0) }
        };
        self.run_adapted(sources, adapt, wind_down, observer)
    }

    fn run_adapted<S, A: Adapter<Source = S>>(
        self,
        sources: Vec<S>,
        adapt: impl Fn(S, u64, &Addresses) -> A,
        wind_down: WindDown<S>,
        observer: Option<&mut dyn Observer>,
    ) -> (Vec<Ended<S>>, TrialOutcome) {
        let Pass { client, server, weather, mix, load, .. } = self;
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
        let addresses = Addresses::new(&servers, 0);
        let (mut inlets, mut runners) = (Vec::new(), Vec::new());
        for (index, source) in sources.into_iter().enumerate() {
            let settings =
                settings(client, &load, Lane { index: index as u32, count: threads as u32 });
            let link = VirtualLink::new(network, index * wires..(index + 1) * wires);
            let caller = adapt(source, index as u64, &addresses);
            let (recorder, inlet) = Recorder::across(load.grid, &mix, &addresses);
            let engine = Engine::new(&settings, &mix, Audited::new(caller), recorder, &link)
                .across(&addresses);
            inlets.extend(observer.is_some().then_some(inlet));
            runners.push(Some(Runner {
                engine,
                link,
                free_ns: 0,
                wake_ns: 0,
                load_ended_ns: None,
                leaving_since_ns: None,
            }));
        }
        let control = &RunControl::new(load.end_ns);
        let mut supervisor =
            observer.map(|observer| Supervisor::new(load.grid, inlets, control, observer));
        let settle = |runner: &mut Runner<A>, now_ns| runner.settle(now_ns, load.grid, wind_down);
        let endings = take_turns(runners, network, client, control, supervisor.as_mut(), settle);
        let TrialOutcome { mut end, left_calls_behind } =
            supervisor.map(Supervisor::finish).unwrap_or_default();
        // The server works off what is left, as it does between real trials.
        network.borrow_mut().advance(u64::MAX / 2);

        let (mut calls, mut sources) = (PerOp::<u64>::default(), Vec::new());
        for (Ending { caller, calls: own_calls, stray_replies }, after_ns) in endings {
            own_calls.into_iter().for_each(|(op, count)| calls[op] += count);
            end.stray_replies += stray_replies;
            let (source, _, sessions) = caller.into_inner().finish();
            end.sessions = SessionFacts::sum(end.sessions, sessions);
            sources.push((source, after_ns));
        }
        let each = threads * client.connections_per_worker;
        let share = Some(1.0 / servers.len() as f64);
        let row = RowFacts { connections: Some(each), share, ..RowFacts::default() };
        end.rows =
            servers.iter().map(|&server| (RowKey::of_address(server), row.clone())).collect();
        if A::HAS_STATE {
            calls[Op::Remove] += std::mem::take(&mut calls[Op::Rmdir]);
        }
        assert_eq!(calls, network.borrow().calls, "the calls on the wire are miscounted");
        (sources, TrialOutcome { end: TrialEnd { threads, connections, ..end }, left_calls_behind })
    }
}

fn settings(client: &Client, load: &Load, lane: Lane) -> Settings {
    Settings {
        pace: load.pace,
        lane,
        end_ns: load.end_ns,
        timeout_ns: client.timeout_ns,
        retries: client.retries,
        seed: load.seed ^ u64::from(lane.index),
        first_xid: client.first_xid,
        reply_head_bytes: 16 << 10,
    }
}

/// Moves the time from one turn or step of the network to the next, until every runner is done.
fn take_turns<A: Adapter>(
    mut runners: Vec<Option<Runner<'_, '_, A>>>,
    network: &RefCell<Network<'_>>,
    client: &Client,
    control: &RunControl,
    mut supervisor: Option<&mut Supervisor<'_>>,
    settle: impl Fn(&mut Runner<A>, u64) -> bool,
) -> Vec<Ended<Ending<Audited<A>>>> {
    let (mut endings, mut now_ns) = (Vec::new(), 0);
    while let Some(turn_ns) =
        runners.iter().flatten().map(|runner| runner.next_turn_ns(now_ns, client)).min()
    {
        if let Some(supervisor) = &mut supervisor {
            supervisor.poll(|| now_ns);
        }
        now_ns = network.borrow().next_step_ns().map_or(turn_ns, |step_ns| step_ns.min(turn_ns));
        network.borrow_mut().advance(now_ns);
        for slot in &mut runners {
            let Some(runner) =
                slot.as_mut().filter(|runner| runner.next_turn_ns(now_ns, client) <= now_ns)
            else {
                continue;
            };
            runner.turn(now_ns, control.end_ns(), client);
            if let Some(Runner { engine, mut link, load_ended_ns, leaving_since_ns, .. }) =
                slot.take_if(|runner| settle(runner, now_ns))
            {
                _ = link.shut_down();
                endings.push((
                    engine.finish(&mut link, now_ns),
                    leaving_since_ns.unwrap_or(now_ns) - load_ended_ns.unwrap_or(now_ns),
                ));
            }
        }
    }
    endings
}
