//! A rig of real engines whose time, network and server are simulated.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::audit::Differences;
use super::client::Client;
use super::network::Weather;
use super::pass::Pass;
use crate::data::{Failure, Fill, Grid, Load, Observer, Pace, PerOp, Rig, TrialEnd};
use crate::proto::nfs3::FsStat;
use crate::rig::{Populate, Provisioner, TrialOutcome};
use crate::server::{CoreOptions, FSID};
use crate::testing::faulty_server::{Faults, FaultyCore};
use crate::workload::Workload;
use crate::workload::fileset::{Catalogue, Handle, Kind, Layout, Scale, SetRoot};
use crate::workload::provision::{Task, TaskRunner};
use crate::workload::traffic::{Export, Traffic};

pub struct WireRig {
    pub workload: Workload,
    pub client: Client,
    /// These two hold during trials. Set-up sees a calm network and a sound server.
    pub weather: Weather,
    pub faults: Faults,
    pub server: FaultyCore,
    pub catalogue: Catalogue,
    left_calls_behind: bool,
    root: SetRoot,
    rng: Xoshiro256PlusPlus,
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
            left_calls_behind: false,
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
        }
    }

    /// Brings the file set to its planned state, as before each trial.
    pub fn prepare(&mut self, pace: Pace) -> Result<(), Failure> {
        let layout = &Layout::new(&self.workload, Scale::Files(self.client.files))?;
        if layout.is_empty() {
            return Ok(());
        }
        // Not at the trial's end, so that a test can first compare the two sides.
        if std::mem::take(&mut self.left_calls_behind) {
            self.catalogue.forget();
        }
        let (export, workers) = (self.export(), self.client.workers as usize);
        let WireRig { workload, catalogue, root, server, rng, .. } = self;
        Populate { workload, layout, root, export, fill: Fill::Sparse, pace, workers, calls: None }
            .run(catalogue, &mut CalmProvisioner { workload, server, rng })
    }
}

struct CalmProvisioner<'a> {
    workload: &'a Workload,
    server: &'a mut FaultyCore,
    rng: &'a mut Xoshiro256PlusPlus,
}

impl Provisioner for CalmProvisioner<'_> {
    fn run<C: Task>(&mut self, task: C, _what: &str, _: Option<u64>) -> Result<C, Failure> {
        let grid = Grid { interval_ns: u64::MAX / 4, anchor_ns: 0 };
        let pass = Pass {
            client: &Client { first_xid: self.rng.next_u32(), ..Client::default() },
            workload: self.workload,
            server: self.server,
            weather: Weather::default(),
            mix: PerOp::default(),
            load: Load {
                pace: Pace::Closed { depth: 16 },
                grid,
                end_ns: u64::MAX,
                length_ns: None,
                max_latency_ns: 0,
                seed: 0,
            },
        };
        let runner = pass.run(vec![TaskRunner::new(task, u32::MAX)], |_| false, None).0.remove(0).0;
        runner
            .failure
            .map_or(Ok(runner.task), |failure| Err(Failure::new(format!("{failure:?}"), "")))
    }

    fn space(&mut self) -> Result<Option<FsStat>, Failure> {
        Ok(None)
    }
}

impl Rig for WireRig {
    fn mix(&self) -> PerOp<f64> {
        self.workload.ops
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        self.prepare(load.pace)?;
        let (export, files) = (self.export(), self.catalogue.active_count(Kind::File));
        let WireRig { workload, client, weather, faults, server, catalogue, rng, .. } = self;
        server.faults = faults.clone();
        let TrialOutcome { end, left_calls_behind } =
            catalogue.lend(client.workers as usize, |parts| {
                let traffic = parts.into_iter().map(|part| {
                    Traffic::new(workload, &export, part, rng.next_u64())
                        .across(client.addresses, workload)
                });
                let pass = Pass {
                    client,
                    workload,
                    server,
                    weather: weather.clone(),
                    mix: workload.ops,
                    load: *load,
                };
                let (ended, mut outcome) =
                    pass.run(traffic.collect(), Traffic::begin_final_commit, Some(observer));
                for (traffic, after_ns) in &ended {
                    outcome.end.final_commit.add(&traffic.final_commit(*after_ns));
                }
                (outcome, ended.into_iter().map(|(traffic, _)| traffic.into_changes()).collect())
            });
        server.faults = Faults::default();
        client.first_xid = rng.next_u32();
        self.left_calls_behind = left_calls_behind;
        Ok(TrialEnd { files, ..end })
    }
}
