//! Whole studies on model servers, in virtual time. The benchmark runs them too.

use wbgen::data::{
    Arrival, ComparePlan, Design, Factor, Method, Metric, Pace, PeakPlan, Rate, Sample, Study,
    StudyPlan, TrialPlan,
};
use wbgen::study::{Halt, Offer, SampleRequest, Sampler, carry_out, sample_of_load};
use wbgen::testing::model_servers::{DiskArray, ModelRig, Server};

pub struct Model<F>(pub F);

impl<F: FnMut(&SampleRequest) -> Result<Sample, Halt>> Sampler for Model<F> {
    fn sample(&mut self, order: &SampleRequest) -> Result<Sample, Halt> {
        self.0(order)
    }

    fn save(&mut self, _: &Study) {}
}

pub fn factor(name: &str, levels: &str) -> Factor {
    Factor { name: name.into(), levels: levels.split(',').map(String::from).collect() }
}

pub fn plan(method: Method, factors: Vec<Factor>, metric: &str) -> StudyPlan {
    StudyPlan::new(method, factors, vec![metric.into()])
}

pub fn run(
    plan: StudyPlan,
    seed: u64,
    sample: impl FnMut(&SampleRequest) -> Result<Sample, Halt>,
) -> Study {
    let mut study = Study::new(plan);
    carry_out(&mut study, seed, &mut Model(sample)).unwrap();
    study
}

pub fn load(
    server: Server,
    order: &SampleRequest,
    pace: Option<Pace>,
    duration_s: Option<f64>,
    metric: Metric,
) -> Sample {
    let trial = TrialPlan { duration_s, ..TrialPlan::default() };
    let (search, earlier) =
        (PeakPlan { hold_s: PeakPlan::QUICK_HOLD_S, ..PeakPlan::default() }, Vec::new());
    let offer = Offer { pace, search, trial, metrics: &[metric], earlier, clock_s: None };
    sample_of_load(&mut ModelRig::new(server), order, offer, &mut ()).unwrap()
}

fn disks_and_threads(sample: &wbgen::data::Levels) -> (usize, usize) {
    (sample["disks"].parse().unwrap(), sample["nfsd"].parse().unwrap())
}

/// The grid of Shivam et al.: all of it, or `samples` D-optimal points.
pub fn surface(array: DiskArray, samples: Option<usize>, is_seeded: bool, seed: u64) -> Study {
    let design = if samples.is_some() { Design::DOptimal } else { Design::Full };
    let factors = vec![factor("disks", "1,2,3,4"), factor("nfsd", "1,2,4,8,16,32,64,100")];
    run(plan(Method::Surface { design, samples }, factors, "peak"), seed, |order| {
        let (disks, threads) = disks_and_threads(order.factors);
        let order = SampleRequest { start: order.start.filter(|_| is_seeded), ..*order };
        Ok(load(array.server(disks, threads), &order, None, None, Metric::Peak))
    })
}

/// Of one search.
pub fn cost_s(study: &Study) -> f64 {
    study.taken().map(|sample| sample.load_s).sum::<f64>() / study.taken().count() as f64
}

/// Against the model's capacity, over the measured or the predicted samples.
pub fn surface_error(array: DiskArray, study: &Study, measured: bool) -> f64 {
    let errors = study.samples.iter().filter(|it| it.measured == measured).map(|sample| {
        let (disks, threads) = disks_and_threads(&sample.factors);
        (sample.value / array.capacity_per_s(disks, threads) - 1.0).abs()
    });
    let errors: Vec<f64> = errors.collect();
    errors.iter().sum::<f64>() / errors.len() as f64
}

pub const LOWER_WINS: ComparePlan = ComparePlan {
    higher_is_better: false,
    rounds: 30,
    fail_on_regression: true,
    ..ComparePlan::USUAL
};
pub const HALF_LOAD: f64 = 500.0;

pub fn poisson() -> Pace {
    Pace::Open { rate: Rate::clamped(HALF_LOAD), arrival: Arrival::Poisson }
}

/// Whether two separate runs on one queue are found to differ.
pub fn saved_runs_differ(seed: u64) -> bool {
    let trial = TrialPlan { duration_s: Some(4.0), ..TrialPlan::default() };
    let contender = |seed: u64| {
        let mut rig = ModelRig::new(Server::exponential(2.0 * HALF_LOAD));
        let mut saved = wbgen::cli::result_json::begin(wbgen::data::Command::Run, Some(seed), None);
        saved
            .trials
            .push(wbgen::control::run_trial(&mut rig, poisson(), &trial, seed, &mut ()).unwrap());
        (seed.to_string(), wbgen::study::saved_estimate(&saved, Some(Metric::Mean)).unwrap().0)
    };
    let both = [contender(2 * seed), contender(2 * seed + 1)];
    wbgen::study::rank(&both, &LOWER_WINS, 0.95).pairs[0].p_value < 0.05
}
