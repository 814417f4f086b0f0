//! A rig of real engines whose time, network and server are simulated.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::audit::Differences;
use super::books::Books;
use super::client::Client;
use super::network::Weather;
use super::pass::Pass;
use crate::data::{
    AuthFlavor, Failure, Fill, Grid, Load, Observer, Pace, PerOp, Protocol, ReadBack, Rig,
    TrialEnd, Verification,
};
use crate::rig::{Populate, Provisioner, Work};
use crate::server::{CoreOptions, FSID, Striping};
use crate::testing::faulty_server::{Faults, FaultyCore};
use crate::workload::call::{Space, Stamping, UntimedSource};
use crate::workload::fileset::{Catalogue, Handle, Kind, Layout, Scale, SetIdentity, SetRoot};
use crate::workload::journal::{Ledger, ReadBackTask, Scribe};
use crate::workload::provision::{SharedTask, Task, Window};
use crate::workload::traffic::{Export, StampedTraffic, Traffic, Verifying};
use crate::workload::{Payload, Workload};

pub struct WireRig {
    pub workload: Workload,
    pub client: Client,
    /// These two hold during trials.
    pub weather: Weather,
    pub faults: Faults,
    pub set_up: SetUp,
    pub server: FaultyCore,
    /// Of the first part of a blend.
    pub catalogue: Catalogue,
    other_catalogues: Vec<Catalogue>,
    /// A test that wants them gives it empty ones before a trial.
    pub books: Option<Books>,
    may_have_lost_writes: bool,
    root: SetRoot,
    rng: Xoshiro256PlusPlus,
}

/// How the file set is built. By default the network is calm, and the server is sound.
#[derive(Clone, Debug)]
pub struct SetUp {
    pub fill: Fill,
    pub weather: Weather,
    /// They begin anew with each survey and each build.
    pub faults: Faults,
    /// How long all set-up has taken so far.
    pub took_ns: u64,
}

impl WireRig {
    pub fn new(workload: Workload, client: Client, seed: u64) -> WireRig {
        let max_data_bytes = client.verifies.then_some(u64::MAX);
        let options = CoreOptions { max_data_bytes, ..CoreOptions::default() };
        let fill = if client.verifies { Fill::Data } else { Fill::Sparse };
        let server = FaultyCore::new(options, Faults::default(), seed);
        let core = server.core();
        let folder = Handle::new(&core.root_handle());
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        WireRig {
            other_catalogues: workload.parts().skip(1).map(|_| Catalogue::new(1)).collect(),
            books: None,
            workload,
            client,
            weather: Weather::default(),
            faults: Faults::default(),
            root: SetRoot { folder, fsid: FSID, name: set_name(0) },
            server,
            catalogue: Catalogue::new(rng.next_u32()),
            set_up: SetUp {
                fill,
                weather: Weather::default(),
                faults: Faults::default(),
                took_ns: 0,
            },
            may_have_lost_writes: false,
            rng,
        }
    }

    /// Has the server stripe its files, and the client ask for layouts.
    pub fn use_layouts(&mut self, striping: Striping) {
        self.client.pnfs = Some(striping.layout_type);
        self.server.core().hand_out(Some(striping));
    }

    pub fn differences(&self) -> Differences {
        Differences::between(&self.catalogue, &self.root, self.server.core())
    }

    fn export(&self) -> Export {
        let bytes = self.client.max_transfer_bytes;
        Export {
            root: self.root.folder,
            max_read_bytes: bytes,
            max_write_bytes: bytes,
            max_listing_bytes: 8192,
            keeps_files_open: self.client.version.minor().is_some(),
        }
    }

    /// Brings the file set to its planned state, as before each trial.
    pub fn prepare(&mut self, pace: Pace) -> Result<(), Failure> {
        // Not at the trial's end, so that a test can first compare the two sides.
        let forgets = std::mem::take(&mut self.may_have_lost_writes);
        let (export, workers) = (self.export(), self.client.workers as usize);
        let WireRig { catalogue, other_catalogues, server, rng, client, set_up, .. } = self;
        let catalogues = [catalogue].into_iter().chain(other_catalogues);
        for (part, ((workload, _), catalogue)) in self.workload.parts().zip(catalogues).enumerate()
        {
            let layout = &Layout::new(workload, Scale::Files(client.files))?;
            if layout.is_empty() {
                continue;
            }
            if forgets {
                catalogue.forget();
            }
            let (name, payload) = (set_name(part), payload(part, workload));
            Populate {
                workload,
                layout,
                root: &SetRoot { name, ..self.root },
                export,
                fill: set_up.fill,
                stamping: Stamping { users: 1, is_verified: client.verifies },
                is_journalled: client.verifies,
                pace,
                workers,
                calls: None,
            }
            .run(
                catalogue,
                &mut WireProvisioner { workload, payload, client, set_up, server, rng },
            )?;
        }
        Ok(())
    }

    pub fn read_back(&mut self, ledger: &Ledger) -> Result<ReadBack, Failure> {
        let (export, mut all) = (self.export(), ReadBack::default());
        let WireRig { workload, server, rng, client, set_up, .. } = self;
        let payload = payload(0, workload);
        let mut provisioner = WireProvisioner { workload, payload, client, set_up, server, rng };
        for set in &ledger.sets {
            let root = SetRoot { name: set.name().into(), ..self.root };
            let work = Work { what: "", total_files: None, effort: 0 };
            let task = provisioner.run(ReadBackTask::new(set, &root, export), work)?;
            all.add(task.finish(set.name(), ledger.started));
        }
        Ok(all)
    }
}

fn set_name(part: usize) -> String {
    if part == 0 { "set".into() } else { format!("part{part}") }
}

fn payload(part: usize, workload: &Workload) -> Payload {
    Payload::new(workload.data, SetIdentity::data_seed(&set_name(part)))
}

struct WireProvisioner<'a> {
    workload: &'a Workload,
    payload: Payload,
    client: &'a Client,
    set_up: &'a mut SetUp,
    server: &'a mut FaultyCore,
    rng: &'a mut Xoshiro256PlusPlus,
}

impl Provisioner for WireProvisioner<'_> {
    fn run<C: Task>(&mut self, task: C, _: Work) -> Result<C, Failure> {
        let Client { version, transport, workers, addresses, connections_per_worker, .. } =
            *self.client;
        let client = &Client {
            version,
            transport,
            workers,
            addresses,
            connections_per_worker,
            verifies: self.client.verifies,
            pnfs: self.client.pnfs,
            cluster: self.client.cluster.clone(),
            max_transfer_bytes: self.client.max_transfer_bytes,
            first_xid: self.rng.next_u32(),
            ..Client::default()
        };
        let window = Window::new(client.transport, workers as usize);
        let pace = Pace::Closed { depth: window.most_calls() * workers };
        let grid = Grid { interval_ns: u64::MAX / 4, anchor_ns: 0 };
        self.server.faults = self.set_up.faults.clone();
        let pass = Pass {
            client,
            workload: self.workload,
            payloads: std::slice::from_ref(&self.payload),
            scribe: None,
            server: self.server,
            weather: self.set_up.weather.clone(),
            load: Load::new(pace, grid, u64::MAX, 0),
            books: &mut None,
        };
        let task = SharedTask::new(task);
        let mut runners =
            Vec::from_iter((0..workers).map(|_| task.runner(window.clone(), addresses)));
        let sources = runners.iter_mut().map(|runner| vec![runner as &mut dyn UntimedSource]);
        pass.run(sources.collect(), None).1?;
        drop(runners);
        self.server.faults = Faults::default();
        self.set_up.took_ns +=
            std::mem::take(&mut self.server.last_call_ns) + self.set_up.weather.delay_ns;
        task.finish().map_err(|failure| Failure::new(format!("{failure:?}"), ""))
    }

    fn try_procedures(&mut self) -> Result<(), Failure> {
        Ok(())
    }

    fn space(&mut self) -> Result<Option<Space>, Failure> {
        Ok(None)
    }
}

impl Rig for WireRig {
    fn mix(&self) -> PerOp<f64> {
        self.workload.ops
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        self.prepare(load.sized_for)?;
        let export = self.export();
        let WireRig { workload, client, weather, faults, server, rng, books, .. } = self;
        let mut catalogues =
            Vec::from_iter([&mut self.catalogue].into_iter().chain(&mut self.other_catalogues));
        let files = catalogues.iter().map(|it| it.active_count(Kind::File)).sum();
        server.faults = faults.clone();
        let parts = || workload.parts().map(|(part, _)| part).enumerate();
        let payloads = &Vec::from_iter(parts().map(|(at, part)| payload(at, part)));
        let mut scribe =
            client.verifies.then(|| Scribe::new(client.workers as usize, payloads.len()));
        if let Some(scribe) = &mut scribe {
            for (at, part) in parts() {
                observer.journal(scribe.begin_set(&set_name(at), catalogues[at], part)?);
            }
        }
        let outcome = Catalogue::lend_all(&mut catalogues, client.workers as usize, |by_worker| {
            let traffic = by_worker.into_iter().enumerate().map(|(worker, partitions)| {
                let each = partitions.into_iter().zip(parts()).map(|(own, (at, part))| {
                    let verifying = scribe.as_ref().map(|scribe| Verifying {
                        payload: payloads[at].clone(),
                        first_version: rng.next_u32(),
                        streams: payloads.len(),
                        journal: Some(scribe.queue(at, worker)),
                        is_hard_mount: client.is_hard_mount,
                    });
                    let traffic = Traffic::new(part, &export, own, rng.next_u64());
                    StampedTraffic::new(traffic.across(client.addresses, part), 1, verifying)
                });
                each.collect()
            });
            let (weather, load, scribe) = (weather.clone(), *load, scribe.as_ref());
            let pass = Pass { client, workload, payloads, scribe, server, weather, load, books };
            let (ended, mut outcome) = pass.run(traffic.collect(), Some(&mut *observer));
            let changes = ended.into_iter().map(|(each, commit_ns)| {
                let end = |mut source: StampedTraffic| {
                    let verification = source.take_findings().map(|found| Verification {
                        corrupt_reads: found.wrong_reads,
                        files_read: found.files_read,
                        rewrites: found.rewrites,
                        ..Verification::default()
                    });
                    let traffic = source.traffic;
                    let (final_commit, splits) =
                        (traffic.final_commit(commit_ns), traffic.splits().collect());
                    if let Ok(outcome) = &mut outcome {
                        outcome.end.merge(TrialEnd {
                            final_commit,
                            splits,
                            verification,
                            ..TrialEnd::default()
                        });
                    }
                    traffic.into_changes()
                };
                each.into_iter().map(end).collect()
            });
            let changes = changes.collect();
            (outcome, changes)
        });
        server.faults = Faults::default();
        client.first_xid = rng.next_u32();
        let mut outcome = outcome?;
        scribe.into_iter().for_each(|scribe| observer.journal(scribe.finish().0));
        self.may_have_lost_writes = outcome.may_have_lost_writes();
        for catalogue in catalogues {
            outcome.end.calls_by_file.merge(std::mem::take(&mut catalogue.calls_by_file));
        }
        let protocol = Some(Protocol {
            tls_cipher: None,
            nfs_version: client.version,
            transport: client.transport,
            auth: AuthFlavor::None,
            ignored_mount_options: Vec::new(),
            layout_type: client.pnfs,
            pnfs: client.pnfs.is_some(),
        });
        Ok(TrialEnd { files, protocol, ..outcome.end })
    }
}
