//! Running a set of engines to their end, one turn at a time in virtual time.

use std::cell::RefCell;

use super::Client;
use super::audit::Audited;
use super::link::VirtualLink;
use super::network::{Network, Weather};
use crate::engine::{Collector, Ending, Engine, Lane, Nfs3Caller, Recorder, Settings};
use crate::net::Link;
use crate::proto::nfs3;
use crate::proto::rpc::{CallHeader, Credential};
use crate::server::faulty::FaultyCore;
use crate::trial::{Flow, Load, Observer, PerOp, TrialEnd};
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

struct Runner<'n, 's, S: Source> {
    engine: Engine<Audited<Nfs3Caller<S>>>,
    link: VirtualLink<'n, 's>,
    /// It is busy until then.
    free_ns: u64,
    wake_ns: u64,
}

impl<S: Source> Runner<'_, '_, S> {
    fn next_turn_ns(&self, now_ns: u64, client: &Client) -> u64 {
        let turn_ns = if self.link.has_work() { now_ns } else { self.wake_ns }.max(self.free_ns);
        if client.paused_ns.contains(&turn_ns) { client.paused_ns.end } else { turn_ns }
    }

    fn turn(&mut self, now_ns: u64, end_ns: u64, client: &Client) {
        self.engine.end_by(end_ns, u64::MAX);
        self.engine.receive(&mut self.link, now_ns);
        self.engine.send(&mut self.link, now_ns);
        _ = self.link.flush();
        let calls = std::mem::take(&mut self.link.messages_written);
        self.free_ns = now_ns + client.turn_cost_ns + calls * client.call_cost_ns;
        self.wake_ns = self.engine.next_work_ns(now_ns);
    }
}

impl Pass<'_> {
    /// Panics if the engines' count of calls on the wire is not the network's.
    pub fn run<S: Source>(
        self,
        sources: Vec<S>,
        observer: Option<&mut dyn Observer>,
    ) -> (Vec<S>, TrialEnd) {
        let Pass { client, workload, server, weather, mix, load } = self;
        let (count, wires) = (sources.len() as u32, client.connections_per_worker);
        let network = &RefCell::new(Network::new(
            server,
            weather,
            client.transport,
            sources.len() * wires,
            load.seed,
        ));
        let header = CallHeader::new(nfs3::PROGRAM, &Credential::None);
        let (mut inlets, mut runners) = (Vec::new(), Vec::new());
        for (source, index) in sources.into_iter().zip(0..) {
            let settings = Settings {
                pace: load.pace,
                lane: Lane { index, count },
                end_ns: load.end_ns,
                timeout_ns: client.timeout_ns,
                retries: client.retries,
                seed: load.seed ^ u64::from(index),
                first_xid: client.first_xid,
                reply_head_bytes: 16 << 10,
            };
            let link =
                VirtualLink::new(network, index as usize * wires..(index as usize + 1) * wires);
            let caller = Nfs3Caller::new(
                source,
                header.clone(),
                Payload::new(workload.data, 0),
                index.into(),
                wires,
            );
            let (recorder, inlet) = Recorder::new(load.grid, &mix);
            let engine = Engine::new(&settings, &mix, Audited::new(caller), recorder, &link);
            inlets.extend(observer.is_some().then_some(inlet));
            runners.push(Some(Runner { engine, link, free_ns: 0, wake_ns: 0 }));
        }
        let mut watch =
            Watch { collector: Collector::new(load.grid, inlets), load, progress_ns: 0 };
        let (mut endings, mut now_ns, mut observer) = (Vec::new(), 0, observer);
        while let Some(turn_ns) =
            runners.iter().flatten().map(|runner| runner.next_turn_ns(now_ns, client)).min()
        {
            now_ns =
                network.borrow().next_step_ns().map_or(turn_ns, |step_ns| step_ns.min(turn_ns));
            network.borrow_mut().advance(now_ns);
            for slot in &mut runners {
                let Some(runner) =
                    slot.as_mut().filter(|runner| runner.next_turn_ns(now_ns, client) <= now_ns)
                else {
                    continue;
                };
                runner.turn(now_ns, watch.load.end_ns, client);
                if let Some(Runner { engine, mut link, .. }) =
                    slot.take_if(|runner| runner.engine.is_done(now_ns))
                {
                    _ = link.shut_down();
                    endings.push(engine.finish(&mut link, now_ns));
                }
            }
            observer.iter_mut().for_each(|observer| watch.look(now_ns, *observer));
        }
        // The server works off what is left, as it does between real trials.
        network.borrow_mut().advance(u64::MAX / 2);

        let (mut calls, mut end) = (PerOp::<u64>::default(), TrialEnd::default());
        let mut sources = Vec::new();
        for Ending { caller, calls: own_calls, stray_replies } in endings {
            own_calls.into_iter().for_each(|(op, count)| calls[op] += count);
            end.stray_replies += stray_replies;
            sources.push(caller.into_inner().source);
        }
        assert_eq!(calls, network.borrow().calls, "the calls on the wire are miscounted");
        let (threads, incidents) = (count as usize, watch.collector.into_incidents());
        (sources, TrialEnd { threads, connections: threads * wires, incidents, ..end })
    }
}

struct Watch {
    collector: Collector,
    load: Load,
    progress_ns: u64,
}

impl Watch {
    fn look(&mut self, now_ns: u64, observer: &mut dyn Observer) {
        let (Load { grid, end_ns, .. }, mut wants_stop) = (self.load, false);
        if self.collector.collect() {
            while let Some(interval) = self.collector.next_interval(end_ns) {
                wants_stop |= observer.interval(interval) == Flow::Stop;
            }
        }
        if now_ns >= self.progress_ns + grid.interval_ns {
            self.progress_ns = now_ns;
            wants_stop |= observer.progress(&self.collector.progress(now_ns)) == Flow::Stop;
        }
        if wants_stop {
            self.load.end_ns = end_ns.min(grid.start_ns(grid.index_at(now_ns) + 1));
        }
    }
}
