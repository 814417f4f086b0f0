//! Tests every pair of contenders, with Bonferroni's correction, and puts them in order.

use crate::data::{ComparePlan, Comparison, Contender, Difference, Pair, Ratio};
use crate::stats::UncertainMean;

/// Keeps a hopeless interval finite.
const LARGEST_LOG_RATIO: f64 = 50.0;

/// Numbers the names that repeat.
pub fn distinct(names: &[String]) -> Vec<String> {
    let mut taken = Vec::new();
    for name in names {
        let numbered = (2..).map(|number| format!("{name} ({number})"));
        let free = [name.clone()].into_iter().chain(numbered).find(|name| !taken.contains(name));
        taken.extend(free);
    }
    taken
}

/// How far one contender lies above another.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    pub difference: UncertainMean,
    /// Of paired rounds whose values are all above zero. It takes the difference's place in tests.
    pub log_ratio: Option<UncertainMean>,
    /// The mean that is nearer to zero, without its sign.
    pub smaller_mean: f64,
}

impl Gap {
    pub fn tested(&self) -> UncertainMean {
        self.log_ratio.unwrap_or(self.difference)
    }

    /// What a difference of this share amounts to in the tested figure.
    pub fn size_of(&self, share: f64) -> f64 {
        if self.log_ratio.is_some() { share.ln_1p() } else { share * self.smaller_mean }
    }
}

/// The rules that all pairs of one comparison are held to.
pub(super) struct Judge<'a> {
    plan: &'a ComparePlan,
    risk: f64,
    tests: usize,
}

impl Judge<'_> {
    /// `looks` is how often the contenders may be judged as data come in.
    pub fn new(plan: &ComparePlan, confidence: f64, contenders: usize, looks: usize) -> Judge<'_> {
        Judge { plan, risk: 1.0 - confidence, tests: contenders * (contenders - 1) / 2 * looks }
    }

    /// That of each test, such that all hold together at the asked confidence.
    pub fn confidence(&self) -> f64 {
        1.0 - self.risk / self.tests as f64
    }

    pub fn is_within(&self, gap: &Gap, share: f64) -> bool {
        let (low, high) = gap.tested().interval(self.confidence());
        low.abs().max(high.abs()) <= gap.size_of(share)
    }

    fn p_value(&self, gap: &Gap) -> f64 {
        (gap.tested().p_value() * self.tests as f64).min(1.0)
    }

    pub fn verdict(&self, gap: &Gap) -> Difference {
        if self.is_within(gap, self.plan.margin) {
            Difference::Negligible
        } else if self.p_value(gap) < self.risk {
            Difference::Significant
        } else {
            Difference::Undecided
        }
    }

    fn merit(&self, value: f64) -> f64 {
        if self.plan.higher_is_better { value } else { -value }
    }

    fn pair(&self, better: &Contender, worse: &Contender, gap: &Gap) -> Pair {
        let (low, high) = gap.difference.interval(self.confidence());
        let ratio = gap.log_ratio.map(|it| {
            let (low, high) = it.interval(self.confidence());
            let [value, low, high] = [it.mean, low, high]
                .map(|it| it.clamp(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO).exp());
            Ratio { value, low, high }
        });
        Pair {
            better: better.name.clone(),
            worse: worse.name.clone(),
            difference: gap.difference.mean,
            low,
            high,
            ratio,
            p_value: self.p_value(gap),
            verdict: self.verdict(gap),
        }
    }

    /// The first contender is the baseline. `gap` takes two indices of `contenders`.
    pub fn rank(&self, contenders: &[Contender], gap: impl Fn(usize, usize) -> Gap) -> Comparison {
        let mut order: Vec<usize> = (0..contenders.len()).collect();
        let merit = |i: usize| self.merit(contenders[i].mean);
        order.sort_by(|&a, &b| merit(b).total_cmp(&merit(a)));
        // A few wild rounds can give the better mean to the one that loses in most. The order is
        // that of the tested figure, which the report shows beside it.
        let wins = |a: usize| {
            let others = (0..contenders.len()).filter(|&b| b != a);
            others.filter(|&b| self.merit(gap(a, b).tested().mean) > 0.0).count()
        };
        order.sort_by_cached_key(|&a| std::cmp::Reverse(wins(a)));
        let pair = |(a, b): (usize, usize)| {
            let is_upset = self.merit(gap(a, b).tested().mean) < 0.0;
            let (better, worse) = if is_upset { (b, a) } else { (a, b) };
            self.pair(&contenders[better], &contenders[worse], &gap(better, worse))
        };
        let pairs = Vec::from_iter(places(order.len()).map(|(a, b)| pair((order[a], order[b]))));
        let baseline = contenders[0].name.clone();
        let is_loss = |it: &&Pair| it.better == baseline && it.verdict == Difference::Significant;
        let regressions = pairs.iter().filter(is_loss).map(|pair| pair.worse.clone()).collect();
        let ranking = order.into_iter().map(|i| contenders[i].clone()).collect();
        Comparison { ranking, pairs, tests: self.tests, baseline, regressions, more_rounds: None }
    }
}

/// Every two of `count` places, the lower first.
pub(super) fn places(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(move |a| (a + 1..count).map(move |b| (a, b)))
}
