//! Ranks that are threads of this process, under version 4.1.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use wbgen::control::run_trial;
use wbgen::data::*;
use wbgen::net::mpi::Comm;
use wbgen::rig::mpi::{Leader, MpiRig, PeerRules, follow};
use wbgen::rig::{Interrupt, RigLifecycle, Silent};
use wbgen::server::Held;
use wbgen::testing::faulty_server::{ClientFaults, Faults, FaultyServer};
use wbgen::workload::Workload;

const RANKS: usize = 3;

type Mail = (usize, Vec<u8>);

struct Post {
    rank: usize,
    to: Vec<Sender<Mail>>,
    inbox: Receiver<Mail>,
}

impl Comm for Post {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        RANKS
    }

    fn send(&mut self, to: usize, bytes: Vec<u8>) {
        _ = self.to[to].send((self.rank, bytes));
    }

    fn receive(&mut self) -> Option<Mail> {
        self.inbox.try_recv().ok()
    }

    fn finalize(self: Box<Self>) {}
}

/// One trial and a clean-up, with the calls of all ranks.
fn launch(setup: &Setup) -> (TrialResult, WireCounts) {
    let (to, inboxes): (Vec<_>, Vec<_>) = (0..RANKS).map(|_| mpsc::channel()).unzip();
    let post = |(rank, inbox)| Box::new(Post { rank, to: to.clone(), inbox });
    let mut posts = inboxes.into_iter().enumerate().map(post);
    let first = posts.next().unwrap();
    // Not scoped, so that a failure here does not wait for them.
    let serve = |post: Box<Post>| {
        std::thread::spawn(|| follow(post, PeerRules::DEFAULT, &Interrupt::default()).is_ok())
    };
    let followers: Vec<_> = posts.map(serve).collect();
    let leader = Rc::new(RefCell::new(Leader::gather(first, PeerRules::DEFAULT).unwrap()));
    let workload = Workload::preset("spec97").unwrap();
    let mut rig =
        MpiRig::open(&leader, setup, &workload, Arc::new(Silent), Interrupt::default()).unwrap();
    let pace = Pace::Open { rate: Rate::clamped(900.0), arrival: Arrival::Uniform };
    let plan = TrialPlan { warmup_s: Some(0.0), duration_s: Some(0.5), ..TrialPlan::default() };
    let trial = run_trial(&mut rig, pace, &plan, 1, &mut ()).unwrap();
    rig.clean().unwrap();
    rig.close();
    let calls = rig.calls();
    drop(rig);
    Rc::into_inner(leader).unwrap().into_inner().dismiss();
    assert!(followers.into_iter().all(|follower| follower.join().unwrap()));
    (trial, calls)
}

#[test]
fn every_rank_has_its_own_client_id_and_the_merged_counts_are_the_servers() {
    for nfs_version in [Some(NfsVersion::V4_1), None] {
        let server = FaultyServer::start(Faults { no_nfs3: true, ..Faults::default() }).unwrap();
        let target = Some(Target { hosts: vec!["127.0.0.1".into()], export: "/".into() });
        let (port, fill) = (Some(server.address().port()), Some(Fill::Sparse));
        let (trial, counts) = launch(&Setup {
            target,
            nfs_port: port,
            mount_port: port,
            nfs_version,
            fill,
            files: Some(120),
            ..Setup::default()
        });
        assert_eq!((trial.all.counts.scheduled, trial.all.counts.ok), (450, 450));
        let (facts, census) = (trial.sessions.unwrap(), server.core().census());
        assert_eq!((facts.clients, facts.clients_lost), (RANKS as u64, 0));
        assert!(trial.added[&Op::Open].counts.ok > 10 && trial.operations > Some(3 * 450));
        assert_eq!((census.now, census.operations), (Held::default(), counts.operations));
        assert_eq!(server.lock().client_faults(), ClientFaults::default());
    }
}
