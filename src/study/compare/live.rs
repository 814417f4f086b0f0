//! Samples live contenders in rounds. Two are compared within each round, so drift that they share
//! cancels.
//!
//! The test is Student's on the logarithms of the rounds' ratios, or on differences if a value is
//! not above zero. Bonferroni's correction counts every pair at every look. A contender whose pairs
//! are all closed sits out, and its mean is then scaled by how the others have moved since.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use statrs::statistics::Statistics;

use super::MAX_CONTENDERS;
use super::ranking::{Gap, Judge, distinct, places};
use crate::data::{ComparePlan, Comparison, Contender, Difference, Factor, Levels};
use crate::stats::UncertainMean;
use crate::study::Halt;
use crate::study::experiment::Experiment;

pub const MIN_ROUNDS: usize = 3;
pub const MAX_ROUNDS: usize = 1000;
/// The rounds after which a pair may be closed. Every look is a chance of a false finding, so they
/// are few, and fixed beforehand. Before the first, a disturbance that keeps step with the rounds
/// would too often hit the same contender every time.
const LOOKS: [usize; 11] = [10, 20, 30, 45, 65, 100, 140, 200, 300, 450, 650];
/// The first forecast. It closes no pair.
const ROUNDS_TO_PLAN_BY: usize = 5;
/// No pair is left undecided sooner, however narrow its interval.
const PATIENCE_ROUNDS: usize = 30;

/// The most that is measured.
pub fn planned(factors: &[Factor], rounds: usize, seed: u64) -> Result<Vec<Levels>, String> {
    let [factor] = factors else {
        return Err("compare targets, or the values of one --factor".into());
    };
    let count = factor.levels.len();
    if !(2..=MAX_CONTENDERS).contains(&count) || !(MIN_ROUNDS..=MAX_ROUNDS).contains(&rounds) {
        return Err(format!(
            "compare 2 to {MAX_CONTENDERS} contenders, in {MIN_ROUNDS} to {MAX_ROUNDS} --rounds"
        ));
    }
    Ok(orders(count, rounds, seed).flatten().map(|i| levels_of(factor, i)).collect())
}

fn levels_of(factor: &Factor, contender: usize) -> Levels {
    Levels::from([(factor.name.clone(), factor.levels[contender].clone())])
}

/// Each round's order. It is random, since any fixed one has a drift that mimics it. Among few
/// rounds the second mirrors the first, or a steady slope might favour one contender in all.
fn orders(contenders: usize, rounds: usize, seed: u64) -> impl Iterator<Item = Vec<usize>> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut order: Vec<usize> = (0..contenders).collect();
    (0..rounds).map(move |round| {
        if round == 1 && rounds < LOOKS[0] {
            order.reverse()
        } else {
            order.shuffle(&mut random)
        }
        order.clone()
    })
}

/// Samples the levels of the one factor until no pair is open. A contender that is in no open pair
/// sits out the later rounds.
pub fn in_rounds(experiment: &mut Experiment, plan: &ComparePlan) -> Result<(), Halt> {
    let factor = experiment.study.plan.factors[0].clone();
    let mut contest = Contest::new(&factor, plan, experiment.study.plan.confidence);
    let saved = saved_rounds(experiment, &factor);
    let mut playing: Vec<usize> = (0..factor.levels.len()).collect();
    for (round, order) in (1..).zip(orders(playing.len(), plan.rounds, experiment.seed)) {
        let turns = order.into_iter().filter(|i| playing.contains(i));
        let sample = |i| Ok((i, experiment.sample(&levels_of(&factor, i))?.value));
        let values: Result<Vec<(usize, f64)>, Halt> = turns.map(sample).collect();
        let mut publish = |contest: &Contest, reference: usize, round: usize, is_over: bool| {
            experiment.report_drift(&levels_of(&factor, reference));
            experiment.study.comparison = Some(contest.comparison(round, is_over));
        };
        if values.is_err() && round > MIN_ROUNDS {
            // This look takes the place of those that will not come.
            publish(&contest, playing[0], round - 1, false);
        }
        values?.into_iter().for_each(|(i, value)| contest.series[i].push(value));
        if contest.looks.contains(&round) {
            let (open, reference) = (contest.open_pairs(&playing, round), playing[0]);
            playing.retain(|&i| saved[i] > round || open.iter().any(|it| it.0 == i || it.1 == i));
            let is_over = playing.len() < 2 || round == plan.rounds;
            publish(&contest, reference, round, is_over);
            if is_over {
                break;
            }
        } else if round == ROUNDS_TO_PLAN_BY {
            publish(&contest, playing[0], round, false);
        }
    }
    Ok(())
}

/// How many rounds of each contender a resumed study holds. All of them are to count.
fn saved_rounds(experiment: &Experiment, factor: &Factor) -> Vec<usize> {
    let of_level = |level: &String| {
        let has_twin = factor.levels.iter().filter(|other| *other == level).count() > 1;
        let samples = experiment.study.taken();
        let count = samples.filter(|it| it.factors.get(&factor.name) == Some(level)).count();
        // The samples of twins cannot be told apart.
        if has_twin { 0 } else { count }
    };
    factor.levels.iter().map(of_level).collect()
}

/// The rounds so far.
struct Contest<'a> {
    names: Vec<String>,
    /// Each contender's values, from the first round until it left.
    series: Vec<Vec<f64>>,
    looks: Vec<usize>,
    judge: Judge<'a>,
    plan: &'a ComparePlan,
    confidence: f64,
}

impl<'a> Contest<'a> {
    fn new(Factor { name, levels }: &Factor, plan: &'a ComparePlan, confidence: f64) -> Self {
        let shown = |level: &String| {
            if name == "target" { level.clone() } else { format!("{name}={level}") }
        };
        let early = LOOKS.into_iter().filter(|&look| look < plan.rounds);
        let looks: Vec<usize> = early.chain([plan.rounds]).collect();
        Contest {
            names: distinct(&levels.iter().map(shown).collect::<Vec<_>>()),
            series: vec![Vec::new(); levels.len()],
            judge: Judge::new(plan, confidence, levels.len(), looks.len()),
            looks,
            plan,
            confidence,
        }
    }

    fn mean_of(&self, values: impl Iterator<Item = f64>) -> UncertainMean {
        UncertainMean::of_series(&Vec::from_iter(values), self.confidence)
            .expect("every contender plays the first rounds")
    }

    /// Over the rounds that both played.
    fn gap(&self, a: usize, b: usize) -> Gap {
        let rounds = || self.series[a].iter().zip(&self.series[b]);
        let has_ratios = rounds().all(|(&a, &b)| a > 0.0 && b > 0.0);
        let means = [rounds().map(|it| it.0).mean(), rounds().map(|it| it.1).mean()];
        Gap {
            difference: self.mean_of(rounds().map(|(a, b)| a - b)),
            log_ratio: has_ratios.then(|| self.mean_of(rounds().map(|(a, b)| a.ln() - b.ln()))),
            smaller_mean: means[0].abs().min(means[1].abs()),
        }
    }

    /// The undecided pairs that are worth more rounds.
    fn open_pairs(&self, playing: &[usize], round: usize) -> Vec<(usize, usize)> {
        let enough = self.plan.resolution.filter(|_| round >= PATIENCE_ROUNDS);
        let is_open = |&(a, b): &(usize, usize)| {
            let gap = self.gap(a, b);
            self.judge.verdict(&gap) == Difference::Undecided
                && !enough.is_some_and(|share| self.judge.is_within(&gap, share))
        };
        places(playing.len()).map(|(a, b)| (playing[a], playing[b])).filter(is_open).collect()
    }

    /// One that left early moves as those that stayed have moved since, or drift would rank it.
    fn contender(&self, i: usize, round: usize) -> Contender {
        let own = &self.series[i];
        let stayers = || self.series.iter().filter(|it| it.len() == round);
        let level = |rounds: usize| stayers().flat_map(|it| &it[..rounds]).mean();
        let (then, overall) = (level(own.len()), level(round));
        let is_positive = stayers().flatten().chain(own).all(|&it| it > 0.0);
        let moved =
            |it: &f64| if is_positive { it * (overall / then) } else { it + (overall - then) };
        let estimate = self.mean_of(own.iter().map(moved));
        let (low, high) = estimate.interval(self.confidence);
        let name = self.names[i].clone();
        Contender { name, mean: estimate.mean, low, high, rounds: Some(own.len()) }
    }

    fn comparison(&self, round: usize, is_over: bool) -> Comparison {
        let contenders = Vec::from_iter((0..self.names.len()).map(|i| self.contender(i, round)));
        let ranked = self.judge.rank(&contenders, |a, b| self.gap(a, b));
        Comparison { more_rounds: self.more_rounds(round, is_over), ..ranked }
    }

    /// Pilot's planning, if the gaps stay as they are: the rounds until the comparison ends, or once
    /// it is over, until its undecided pairs would be decided.
    fn more_rounds(&self, round: usize, is_over: bool) -> Option<usize> {
        let resolution = self.plan.resolution.filter(|_| !is_over);
        let share = resolution.unwrap_or(0.0).max(self.plan.margin);
        let need = |(a, b): (usize, usize)| {
            let (gap, played) = (self.gap(a, b), self.series[a].len().min(self.series[b].len()));
            let size = gap.tested().mean.abs();
            // The interval must leave out zero, or fit inside the share.
            let half_width = size.max(gap.size_of(share) - size);
            let is_open = self.judge.verdict(&gap) == Difference::Undecided;
            (is_open && (is_over || played == round)).then_some((gap.tested(), played, half_width))
        };
        let shortfall = |&(it, played, half_width): &(UncertainMean, usize, f64)| {
            it.standard_error * (played as f64).sqrt() / half_width
        };
        let needs = places(self.names.len()).filter_map(need);
        let (estimate, played, half_width) =
            needs.max_by(|a, b| shortfall(a).total_cmp(&shortfall(b)))?;
        let needed = estimate.samples_for(played, half_width, self.judge.confidence())?;
        let fewest = if resolution.is_some() { PATIENCE_ROUNDS } else { 0 };
        let is_narrow_first = half_width > estimate.mean.abs();
        let needed = needed.max(round + 1).max(if is_narrow_first { fewest } else { 0 });
        Some(self.looks.iter().copied().find(|&look| look >= needed).unwrap_or(needed) - round)
    }
}
