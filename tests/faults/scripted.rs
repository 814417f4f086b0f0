//! Trials that last as long as a script of faults does, so that no test races a clock.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use wbgen::control::run_trial;
use wbgen::data::*;
use wbgen::rig::{Interrupt, LocalRig, Notifier};
use wbgen::workload::Workload;

use crate::disturbances::{every_call_succeeded, repeat_if_disturbed};
use crate::waiting::wait_until;

pub const RATE_PER_S: f64 = 400.0;
pub const BOTH: [Transport; 2] = [Transport::Tcp, Transport::Udp];

/// All 22 procedures alike, on small files.
pub fn every_procedure() -> Workload {
    let weights: Vec<_> = Op::NFS3.iter().map(|op| format!("{op}:1")).collect();
    workload(&weights.join(","))
}

pub fn workload(weights: &str) -> Workload {
    let mut workload = Workload::from_name_or_weights(weights).unwrap();
    let sizes = [("file.size", "4KiB"), ("read.size", "1KiB"), ("write.size", "1KiB")];
    sizes.iter().for_each(|(key, value)| workload.set(key, value).unwrap());
    workload
}

/// Two workers on one CPU, so that they give way to other threads. All tests pick the same CPU,
/// which keeps the others free for the servers and the collectors.
pub fn light_setup(host: &str, export: &str) -> Setup {
    Setup {
        target: Some(Target { hosts: vec![host.into()], export: export.into() }),
        threads: Some(2),
        cpus: wbgen::sys::cores::allowed().last().map(|cpu| vec![cpu.id]),
        files: Some(200),
        timeout_s: 20.0,
        ..Setup::default()
    }
}

#[derive(Default)]
pub struct Notices(pub Mutex<String>);

impl Notifier for Notices {
    fn notice(&self, text: &str) {
        self.0.lock().unwrap().extend([text, "\n"]);
    }
    fn begin_step(&self, _: &str, _: Option<u64>) {}
    fn step_reached(&self, _: u64) {}
    fn end_step(&self) {}
}

/// What a script sees of the trial.
#[derive(Default)]
pub struct Stage {
    progress: Mutex<Option<(Progress, Instant)>>,
    is_over: AtomicBool,
}

impl Stage {
    /// The time since the trial's start; a little too low, if anything.
    pub fn now_s(&self) -> f64 {
        let (progress, at) = self.progress.lock().unwrap().unwrap();
        progress.elapsed_ns as f64 / 1e9 + at.elapsed().as_secs_f64()
    }

    #[track_caller]
    pub fn await_successes(&self, more: u64) {
        let so_far = || self.progress.lock().unwrap().unwrap().0.arrived_ok;
        let goal = so_far() + more;
        wait_until("more calls succeed", || so_far() >= goal);
    }
}

struct Staged<'a, T: ?Sized>(&'a mut T, &'a Stage);

impl Rig for Staged<'_, LocalRig> {
    fn mix(&self) -> PerOp<f64> {
        self.0.mix()
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        self.0.run(load, &mut Staged(observer, self.1))
    }
}

impl<T: Observer + ?Sized> Observer for Staged<'_, T> {
    fn interval(&mut self, interval: Interval) -> Flow {
        self.0.interval(interval)
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        *self.1.progress.lock().unwrap() = Some((*progress, Instant::now()));
        self.0.progress(progress);
        if self.1.is_over.load(Relaxed) { Flow::Stop } else { Flow::Continue }
    }
}

struct RaisedOnDrop<'a>(&'a AtomicBool);

impl Drop for RaisedOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

pub struct Client {
    pub rig: LocalRig,
    pub notices: Arc<Notices>,
    pub pace: Pace,
}

impl Client {
    pub fn open(setup: &Setup, workload: &Workload) -> Result<Client, Failure> {
        let notices = Arc::new(Notices::default());
        let rig = LocalRig::open(setup, workload, notices.clone(), Interrupt::default())?;
        let pace = Pace::Open { rate: Rate::clamped(RATE_PER_S), arrival: Arrival::Uniform };
        Ok(Client { rig, notices, pace })
    }

    /// A trial of half a second.
    pub fn trial(&mut self) -> Result<TrialResult, Failure> {
        run_trial(&mut self.rig, self.pace, &plan(0.5), 1, &mut ()).inspect(assert_accounted)
    }

    #[track_caller]
    pub fn flawless_trial(&mut self) -> TrialResult {
        repeat_if_disturbed(|| {
            let trial = self.trial().unwrap();
            every_call_succeeded(&trial).map(|()| trial)
        })
    }

    /// Runs `script` once the load flows, and ends the trial after it.
    pub fn during<T: Send>(&mut self, script: impl FnOnce(&Stage) -> T + Send) -> (TrialResult, T) {
        let (stage, has_ended) = (Stage::default(), AtomicBool::new(false));
        std::thread::scope(|scope| {
            let script = scope.spawn(|| {
                let _over = RaisedOnDrop(&stage.is_over);
                let has_begun = || stage.progress.lock().unwrap().is_some();
                wait_until("the load starts", || has_begun() || has_ended.load(Relaxed));
                stage.await_successes(100);
                script(&stage)
            });
            let trial =
                run_trial(&mut Staged(&mut self.rig, &stage), self.pace, &plan(200.0), 1, &mut ());
            has_ended.store(true, Relaxed);
            (trial.inspect(assert_accounted).unwrap(), script.join().unwrap())
        })
    }
}

fn plan(duration_s: f64) -> TrialPlan {
    TrialPlan { duration_s: Some(duration_s), warmup_s: Some(0.0), ..TrialPlan::default() }
}

/// The schedule was kept, and every call in it has one fate.
fn assert_accounted(trial: &TrialResult) {
    let counts = trial.all.counts;
    assert_eq!(counts.scheduled, counts.resolved(), "{counts:?}");
    assert_eq!(trial.errors.values().sum::<u64>(), counts.failed, "{:?}", trial.errors);
    if let Some(rate) = trial.offered_rate {
        let due = rate * trial.duration_s;
        assert!((counts.scheduled as f64 - due).abs() <= 1.0, "{due} were due: {counts:?}");
    }
}

#[track_caller]
pub fn assert_flawless(trial: &TrialResult) {
    let counts = trial.all.counts;
    assert!(counts.ok > 0, "{counts:?} {:?}", trial.errors);
    assert_eq!(counts.ok, counts.scheduled, "{counts:?} {:?}", trial.errors);
}

/// The first incident of a kind, which must lie in `span_s`, give or take a loaded machine.
#[track_caller]
pub fn incident(trial: &TrialResult, kind: IncidentKind, span_s: (f64, f64)) -> &Incident {
    let is_inside = |at_s: f64| span_s.0 - 0.4 <= at_s && at_s <= span_s.1 + 0.4;
    let found = trial.incidents.iter().find(|one| one.kind == kind && is_inside(one.at_s));
    found.unwrap_or_else(|| panic!("no {kind:?} in {span_s:?}: {:?}", trial.incidents))
}

/// Takes the server down for 1.5 s under load, which the trial must report and be charged for.
pub fn outage<S: Send>(
    client: &mut Client,
    server: &mut S,
    [stop, start]: [fn(&mut S); 2],
) -> TrialResult {
    let (trial, (down_s, up_s, end_s)) = client.during(|stage| {
        let down_s = stage.now_s();
        stop(server);
        std::thread::sleep(Duration::from_millis(1500));
        let up_s = stage.now_s();
        start(server);
        stage.await_successes(1000);
        (down_s, up_s, stage.now_s())
    });
    incident(&trial, IncidentKind::Stall, (down_s, up_s));
    incident(&trial, IncidentKind::ServerRestarted, (up_s, end_s));
    if client.rig.facts().transport == Transport::Tcp {
        incident(&trial, IncidentKind::ConnectionLost, (down_s, up_s));
        incident(&trial, IncidentKind::Reconnected, (up_s, end_s));
    }
    assert!(trial.all.latency_us.max > 1.2e6, "{:?}", trial.all.latency_us);
    trial
}
