//! A rig of real engines whose time, network and server are simulated.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::audit::Differences;
use super::client::Client;
use super::network::Weather;
use super::pass::Pass;
use crate::data::{Failure, Fill, Grid, Load, Observer, Pace, PerOp, Rig, TrialEnd};
use crate::rig::{Populate, Provisioner, Work};
use crate::server::{CoreOptions, FSID};
use crate::testing::faulty_server::{Faults, FaultyCore};
use crate::workload::Workload;
use crate::workload::call::{Space, Stamping, UntimedSource};
use crate::workload::fileset::{Catalogue, Handle, Kind, Layout, Scale, SetRoot};
use crate::workload::provision::{SharedTask, Task, Window};
use crate::workload::traffic::{Export, Traffic};

pub struct WireRig {
    pub workload: Workload,
    pub client: Client,
    /// These two hold during trials.
    pub weather: Weather,
    pub faults: Faults,
    pub set_up: SetUp,
    pub server: FaultyCore,
    pub catalogue: Catalogue,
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
        let server = FaultyCore::new(CoreOptions::default(), Faults::default(), seed);
        let core = server.core();
        let folder = Handle::new(&core.root_handle());
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        WireRig {
            workload,
            client,
            weather: Weather::default(),
            faults: Faults::default(),
            root: SetRoot { folder, fsid: FSID, name: "set".into() },
            server,
            catalogue: Catalogue::new(rng.next_u32()),
            set_up: SetUp {
                fill: Fill::Sparse,
                weather: Weather::default(),
                faults: Faults::default(),
                took_ns: 0,
            },
            may_have_lost_writes: false,
            rng,
        }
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
        let layout = &Layout::new(&self.workload, Scale::Files(self.client.files))?;
        if layout.is_empty() {
            return Ok(());
        }
        // Not at the trial's end, so that a test can first compare the two sides.
        if std::mem::take(&mut self.may_have_lost_writes) {
            self.catalogue.forget();
        }
        let (export, workers) = (self.export(), self.client.workers as usize);
        let WireRig { workload, catalogue, root, server, rng, client, set_up, .. } = self;
        Populate {
            workload,
            layout,
            root,
            export,
            fill: set_up.fill,
            stamping: Stamping::NONE,
            pace,
            workers,
            calls: None,
        }
        .run(catalogue, &mut WireProvisioner { workload, client, set_up, server, rng })
        .map(drop)
    }
}

struct WireProvisioner<'a> {
    workload: &'a Workload,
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
            server: self.server,
            weather: self.set_up.weather.clone(),
            load: Load::new(pace, grid, u64::MAX, 0),
        };
        let task = SharedTask::new(task);
        let mut runners =
            Vec::from_iter((0..workers).map(|_| task.runner(window.clone(), addresses)));
        let sources = runners.iter_mut().map(|runner| runner as &mut dyn UntimedSource);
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
        let (export, files) = (self.export(), self.catalogue.active_count(Kind::File));
        let WireRig { workload, client, weather, faults, server, catalogue, rng, .. } = self;
        server.faults = faults.clone();
        let outcome = catalogue.lend(client.workers as usize, |partitions| {
            let traffic = partitions.into_iter().map(|partition| {
                Traffic::new(workload, &export, partition, rng.next_u64())
                    .across(client.addresses, workload)
            });
            let pass = Pass { client, workload, server, weather: weather.clone(), load: *load };
            let (ended, mut outcome) = pass.run(traffic.collect(), Some(observer));
            if let Ok(outcome) = &mut outcome {
                for (traffic, commit_ns) in &ended {
                    let final_commit = traffic.final_commit(*commit_ns);
                    outcome.end.merge(TrialEnd { final_commit, ..TrialEnd::default() });
                }
            }
            (outcome, ended.into_iter().map(|(traffic, _)| traffic.into_changes()).collect())
        });
        server.faults = Faults::default();
        client.first_xid = rng.next_u32();
        let outcome = outcome?;
        self.may_have_lost_writes = outcome.may_have_lost_writes();
        Ok(TrialEnd { files, ..outcome.end })
    }
}
