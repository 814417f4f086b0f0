//! A rig of real engines whose time, network and server are simulated.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::audit::Differences;
use super::network::Weather;
use super::pass::Pass;
use crate::server::faulty::{Faults, FaultyCore};
use crate::server::{CoreOptions, FSID};
use crate::trial::{Failure, Fill, Grid, Load, Observer, Pace, PerOp, Rig, Transport, TrialEnd};
use crate::workload::Workload;
use crate::workload::fileset::{Catalogue, Handle, Kind, Layout, Scale, SetRoot};
use crate::workload::traffic::{Export, Traffic};
use crate::workload::upkeep::{Builder, Chore, Chores, Stock, Survey};

/// The simulated client machine.
#[derive(Clone, Debug)]
pub struct Client {
    pub transport: Transport,
    pub workers: u32,
    pub connections_per_worker: usize,
    pub timeout_ns: u64,
    pub retries: u8,
    pub first_xid: u32,
    pub files: u64,
    pub max_transfer_bytes: u32,
    pub turn_cost_ns: u64,
    pub call_cost_ns: u64,
    /// The workers do not run.
    pub paused_ns: Range<u64>,
}

impl Default for Client {
    fn default() -> Client {
        Client {
            transport: Transport::Tcp,
            workers: 1,
            connections_per_worker: 1,
            timeout_ns: 10_000_000_000,
            retries: 3,
            first_xid: 1,
            files: 1000,
            max_transfer_bytes: 32 << 10,
            turn_cost_ns: 100,
            call_cost_ns: 200,
            paused_ns: 0..0,
        }
    }
}

pub struct WireRig {
    pub workload: Workload,
    pub client: Client,
    /// These two hold during trials. Set-up sees a calm network and a sound server.
    pub weather: Weather,
    pub faults: Faults,
    pub server: FaultyCore,
    pub catalogue: Catalogue,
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

    /// Brings the file set to its planned state, as the real rig does before each trial.
    pub fn prepare(&mut self, pace: Pace) -> Result<(), Failure> {
        let layout = Layout::new(&self.workload, Scale::Files(self.client.files))?;
        let stock =
            Stock::for_load(&self.workload, pace, self.client.workers as usize, layout.files());
        let export = self.export();
        let WireRig { workload, catalogue, root, server, rng, .. } = self;
        if layout.is_empty() {
            return Ok(());
        }
        catalogue.rescale(&layout, &workload.file_bytes);
        let survey =
            upkeep(Survey::new(catalogue, root, export.max_listing_bytes), workload, server, rng)?;
        let litter = survey.litter.into_iter().collect();
        let builder =
            Builder::new(catalogue, root, litter, stock, Fill::Sparse, export.max_write_bytes);
        upkeep(builder, workload, server, rng).map(drop)
    }
}

fn upkeep<C: Chore>(
    chore: C,
    workload: &Workload,
    server: &mut FaultyCore,
    rng: &mut impl Rng,
) -> Result<C, Failure> {
    let client = &Client { first_xid: rng.next_u32(), ..Client::default() };
    let grid = Grid { interval_ns: u64::MAX / 4, anchor_ns: 0 };
    let load = Load { pace: Pace::Closed { depth: 16 }, grid, end_ns: u64::MAX, seed: 0 };
    let pass =
        Pass { client, workload, server, weather: Weather::default(), mix: PerOp::default(), load };
    let chores = pass.run(vec![Chores::new(chore, u32::MAX)], None).0.remove(0);
    chores.mishap.map_or(Ok(chores.chore), |mishap| Err(Failure::new(format!("{mishap:?}"), "")))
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
        let end = catalogue.lend(client.workers as usize, |parts| {
            let traffic =
                parts.into_iter().map(|part| Traffic::new(workload, &export, part, rng.next_u64()));
            let pass = Pass {
                client,
                workload,
                server,
                weather: weather.clone(),
                mix: workload.ops,
                load: *load,
            };
            let (traffic, end) = pass.run(traffic.collect(), Some(observer));
            (end, traffic.into_iter().map(Traffic::into_leftovers).collect())
        });
        server.faults = Faults::default();
        client.first_xid = rng.next_u32();
        Ok(TrialEnd { files, ..end })
    }
}
