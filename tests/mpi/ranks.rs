//! Ranks that are threads of this process, joined by channels.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use wbgen::control::run_trial;
use wbgen::data::*;
use wbgen::net::mpi::Comm;
use wbgen::rig::mpi::{Leader, MpiRig, PeerRules, follow};
use wbgen::rig::{Interrupt, Silent};
use wbgen::testing::faulty_server::FaultyServer;
use wbgen::workload::Workload;

type Mail = (usize, Vec<u8>);
/// Changes or loses what a rank is sent.
pub type Tamper = fn(Vec<u8>) -> Option<Vec<u8>>;

struct Channels {
    rank: usize,
    to: Vec<Sender<Mail>>,
    inbox: Receiver<Mail>,
    tamper: Tamper,
}

impl Comm for Channels {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.to.len()
    }

    fn send(&mut self, to: usize, bytes: Vec<u8>) {
        _ = self.to[to].send((self.rank, bytes));
    }

    fn receive(&mut self) -> Option<Mail> {
        let (from, bytes) = self.inbox.try_recv().ok()?;
        Some((from, (self.tamper)(bytes)?))
    }

    fn finalize(self: Box<Self>) {}
}

/// As a launcher does when one rank is gone, this ends the others.
impl Drop for Channels {
    fn drop(&mut self) {
        (1..self.ranks())
            .filter(|_| self.rank == 0)
            .for_each(|to| _ = self.to[to].send((0, vec![])));
    }
}

/// The last rank is the odd one.
pub struct Launch {
    pub ranks: usize,
    pub rules: PeerRules,
    pub last_version: &'static str,
    pub tamper: Tamper,
    pub signal: Interrupt,
}

pub struct Rank0(pub Rc<RefCell<Leader>>);

impl Launch {
    pub fn of(ranks: usize) -> Launch {
        let rules = PeerRules::DEFAULT;
        Launch {
            ranks,
            rules,
            last_version: rules.version,
            tamper: Some,
            signal: Interrupt::default(),
        }
    }

    pub fn run<T>(&self, command: impl FnOnce(&Rank0) -> Result<T, Failure>) -> Result<T, Failure> {
        // Workers spin, so one launch at a time is enough.
        static MACHINE: Mutex<()> = Mutex::new(());
        let _turn = MACHINE.lock().unwrap_or_else(PoisonError::into_inner);
        let (to, inboxes): (Vec<_>, Vec<_>) = (0..self.ranks).map(|_| mpsc::channel()).unzip();
        let mut comms = (inboxes.into_iter().enumerate())
            .map(|(rank, inbox)| Box::new(Channels { rank, to: to.clone(), inbox, tamper: Some }));
        let first = comms.next().unwrap();
        thread::scope(|scope| {
            for mut comm in comms {
                let (mut rules, mut signal) = (PeerRules::DEFAULT, Interrupt::default());
                if comm.rank == self.ranks - 1 {
                    (rules.version, comm.tamper) = (self.last_version, self.tamper);
                    signal = self.signal.clone();
                }
                scope.spawn(move || assert!(follow(comm, rules, &signal).is_ok()));
            }
            let rank_0 = Rank0(Rc::new(Leader::gather(first, self.rules)?.into()));
            let outcome = command(&rank_0);
            Rc::into_inner(rank_0.0).unwrap().into_inner().dismiss();
            outcome
        })
    }
}

impl Rank0 {
    pub fn open(&self, setup: &Setup, mix: &str) -> Result<MpiRig, Failure> {
        let workload = Workload::from_name_or_weights(mix)?;
        MpiRig::open(&self.0, setup, &workload, Arc::new(Silent), Interrupt::default())
    }
}

pub fn uniform(per_s: f64) -> Pace {
    Pace::Open { rate: Rate::clamped(per_s), arrival: Arrival::Uniform }
}

pub fn for_a_while(rig: &mut MpiRig, pace: Pace) -> Result<TrialResult, Failure> {
    let plan = TrialPlan { warmup_s: Some(0.1), duration_s: Some(0.4), ..TrialPlan::default() };
    run_trial(rig, pace, &plan, 1, &mut ())
}

pub fn files(count: u64) -> Setup {
    Setup { files: Some(count), ..Setup::default() }
}

pub fn against(server: &FaultyServer) -> Setup {
    let target = Some(Target { hosts: vec!["127.0.0.1".into()], export: "/".into() });
    let port = Some(server.address().port());
    Setup { target, nfs_port: port, mount_port: port, fill: Some(Fill::Sparse), ..files(100) }
}

pub fn rank_facts(row: &Row) -> &RankFacts {
    &row.rank.as_ref().unwrap().facts
}
