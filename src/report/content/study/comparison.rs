//! A ranking, and the tests behind it.

use super::Findings;
use super::pictures::{Bar, bars};
use super::words::{MetricFormat, cut_table, number};
use crate::data::{ComparePlan, Comparison, Contender, Difference, Pair, Ratio, Study};
use crate::report::chart::{Ink, Picture};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{counted, level};

const MOST_FORETOLD_ROUNDS: usize = 1000;

pub(super) fn findings(study: &Study, plan: &ComparePlan) -> Option<Findings> {
    let (comparison, metric) = (study.comparison.as_ref()?, study.plan.main_metric());
    let metric_format = MetricFormat::of(&study.plan, metric);
    let shown = Shown { study, plan, comparison, metric, metric_format };
    Some(Findings {
        answer: shown.in_words(headline_pair(study)?),
        facts: shown.facts(),
        details: vec![Block::Pictures(vec![shown.picture()]), shown.ranks(), shown.pairs()],
    })
}

/// Whether the answer is about an undecided pair.
pub(super) fn is_open(study: &Study) -> bool {
    headline_pair(study).is_some_and(|pair| pair.verdict == Difference::Undecided)
}

/// Those played at the latest look, and those that it foretold.
pub(super) fn rounds_in_all(comparison: &Comparison) -> Option<usize> {
    let played = comparison.ranking.iter().filter_map(|it| it.rounds).max()?;
    played.checked_add(comparison.more_rounds?)
}

/// The regression that fails the comparison, or else the two best.
fn headline_pair(study: &Study) -> Option<&Pair> {
    let comparison = study.comparison.as_ref()?;
    let [first, second, ..] = &comparison.ranking[..] else { return None };
    let names = match comparison.regressions.last().filter(|_| !study.passes()) {
        Some(worst) => [&comparison.baseline, worst],
        None => [&first.name, &second.name],
    };
    comparison.pairs.iter().find(|it| names.contains(&&it.better) && names.contains(&&it.worse))
}

fn p_text(pair: &Pair) -> String {
    if pair.p_value < 1e-4 { "< 0.0001".into() } else { number(pair.p_value) }
}

fn percent(share: f64) -> String {
    format!("{}%", number((share.abs() * 1e4).round() / 100.0))
}

fn higher_or_lower(size: String, sign: f64) -> String {
    format!("{size} {}", if sign < 0.0 { "lower" } else { "higher" })
}

struct Shown<'a> {
    study: &'a Study,
    plan: &'a ComparePlan,
    comparison: &'a Comparison,
    metric: &'a str,
    metric_format: MetricFormat,
}

impl Shown<'_> {
    fn direction(&self) -> &str {
        if self.plan.higher_is_better { "higher" } else { "lower" }
    }

    fn is_paired(&self) -> bool {
        self.comparison.ranking.iter().any(|it| it.rounds.is_some())
    }

    /// The gap and its interval's ends, as shares of the worse one. `None` if that is zero.
    fn shares(&self, pair: &Pair) -> Option<[f64; 3]> {
        let worse = self.comparison.ranking.iter().find(|it| it.name == pair.worse)?;
        let shares = match pair.ratio {
            Some(Ratio { value, low, high }) => [value, low, high].map(|it| it - 1.0),
            None => [pair.difference, pair.low, pair.high].map(|it| it / worse.mean.abs()),
        };
        // No rate or latency lies below zero.
        let least = if self.study.plan.nfs_metric(self.metric).is_some() { -1.0 } else { f64::MIN };
        shares.iter().all(|share| share.is_finite()).then(|| shares.map(|share| share.max(least)))
    }

    /// What an undecided pair leaves possible.
    fn doubt(&self, pair: &Pair) -> String {
        let (low, high, size): (f64, f64, &dyn Fn(f64) -> String) = match self.shares(pair) {
            Some([_, low, high]) => (low, high, &percent),
            None => (pair.low, pair.high, &|it| self.metric_format.full(it.abs())),
        };
        format!(
            "no clear difference in {}, but one of up to {} could have been missed: {} may be from \
             {} to {} than {}",
            self.metric,
            size(low.abs().max(high.abs())),
            pair.better,
            higher_or_lower(size(low), low),
            higher_or_lower(size(high), high),
            pair.worse
        )
    }

    fn in_words(&self, pair: &Pair) -> String {
        let (Pair { better, worse, .. }, metric) = (pair, self.metric);
        let p = format!("p {}{}", if pair.p_value < 1e-4 { "" } else { "= " }, p_text(pair));
        let is_regression = !self.study.passes() && self.comparison.regressions.contains(worse);
        match (pair.verdict, self.shares(pair)) {
            (Difference::Significant, Some([share, ..])) if is_regression && share > -1.0 => {
                let change = 1.0 / (1.0 + share) - 1.0;
                let change = higher_or_lower(percent(change), change);
                format!("{worse} is {change} in {metric} than {better} ({p})")
            }
            (Difference::Significant, Some([share, low, high])) => {
                let ends = if share < 0.0 { [high, low] } else { [low, high] };
                let (by, ends) = (percent(share), ends.map(percent).join(" to "));
                format!("{better} beats {worse} in {metric} by {by} ({ends}; {p})")
            }
            (Difference::Significant, None) => format!("{better} beats {worse} in {metric} ({p})"),
            (Difference::Negligible, _) => {
                format!("{better} and {worse} are within {} in {metric}", level(self.plan.margin))
            }
            (Difference::Undecided, _) => self.doubt(pair),
        }
    }

    fn facts(&self) -> Vec<Fact> {
        let Comparison { pairs, tests, baseline, regressions, .. } = self.comparison;
        let mut facts = self.doubts();
        let is_upset = |it: &&Pair| {
            it.difference != 0.0 && (it.difference < 0.0) == self.plan.higher_is_better
        };
        facts.extend(pairs.iter().find(is_upset).map(|Pair { better, worse, .. }| {
            fact("note", format!("{worse} has a better mean than {better}, owing to a few rounds"))
        }));
        let method = format!(
            "{} at {} confidence, corrected for {}; {} is better, and {} is too little to matter",
            if self.is_paired() { "paired by round," } else { "Welch's" },
            level(self.study.plan.confidence),
            counted(*tests as u64, "test"),
            self.direction(),
            level(self.plan.margin)
        );
        facts.push(fact("test", method));
        let losses =
            pairs.iter().filter(|it| it.better == *baseline && regressions.contains(&it.worse));
        facts.extend(losses.map(|pair| {
            let share = pair.ratio.map(|ratio| 1.0 / ratio.value - 1.0);
            let by = share.map_or(String::new(), |share| format!(" by {}", percent(share)));
            fact("worse", format!("{}{by}, than the baseline {baseline}", pair.worse))
        }));
        let caveat = "the intervals cover each result's own noise, not what changes from one run to the next";
        facts.extend((!self.study.sources.is_empty()).then(|| fact("scope", caveat)));
        facts
    }

    /// The widest undecided pair, unless the answer has it, and what it would take to decide.
    fn doubts(&self) -> Vec<Fact> {
        let open = || self.comparison.pairs.iter().filter(|it| it.verdict == Difference::Undecided);
        let width = |it: &Pair| self.shares(it).map_or(f64::MAX, |[_, low, high]| high.max(-low));
        let Some(widest) = open().max_by(|a, b| width(a).total_cmp(&width(b))) else {
            return Vec::new();
        };
        let others = (Some(widest) != headline_pair(self.study)).then(|| {
            let (count, all) = (open().count(), self.comparison.pairs.len());
            fact("note", format!("{count} of {all} pairs are undecided; {}", self.doubt(widest)))
        });
        let needs = self.comparison.more_rounds.map(|more| {
            let about = if more > MOST_FORETOLD_ROUNDS { "over" } else { "about" };
            let rounds = counted(more.min(MOST_FORETOLD_ROUNDS) as u64, "more round");
            let text =
                format!("{about} {rounds} if the gap stays as it is; see --rounds and --margin");
            fact("needs", text)
        });
        others.into_iter().chain(needs).collect()
    }

    /// A symmetric interval may reach below zero, where no rate or latency lies.
    fn interval(&self, contender: &Contender) -> (f64, f64) {
        let floor = if self.study.plan.nfs_metric(self.metric).is_some() { 0.0 } else { f64::MIN };
        (contender.low.max(floor), contender.high)
    }

    fn picture(&self) -> Picture {
        let means = self.comparison.ranking.iter().map(|it| Bar {
            name: &it.name,
            value: it.mean,
            interval: self.interval(it),
            ink: Ink::Nth(4),
            text: self.metric_format.narrow(it.mean),
        });
        let (shapes, height_px) = bars(&means.collect::<Vec<_>>());
        let title = self.metric_format.heading(self.metric);
        Picture { title, height_px, shapes, caption: format!("{} is better", self.direction()) }
    }

    fn ranks(&self) -> Block {
        let rows = (1..).zip(&self.comparison.ranking).map(|(place, it): (usize, _)| {
            let cells = [
                format!("{place}. {}", it.name),
                self.metric_format.bare(it.mean),
                self.metric_format.range(self.interval(it)),
            ];
            cells.into_iter().chain(it.rounds.map(|rounds| rounds.to_string())).collect()
        });
        let heading = self.metric_format.heading(self.metric);
        let mut header = vec!["rank", &heading, "interval"];
        header.extend(self.is_paired().then_some("rounds"));
        Block::Table(Table::new(&header, rows))
    }

    fn pairs(&self) -> Block {
        let Comparison { ranking, pairs, .. } = self.comparison;
        let place = |name: &str| ranking.iter().position(|it| it.name == name).map_or(0, |i| i + 1);
        let row = |pair: &Pair| {
            let times = |ratio: f64| format!("×{}", ratio_text(ratio));
            let (link, gap, interval) = match pair.ratio {
                Some(Ratio { value, low, high }) => {
                    ("over", times(value), format!("{} to {}", times(low), times(high)))
                }
                None => (
                    "minus",
                    self.metric_format.bare(pair.difference),
                    self.metric_format.range((pair.low, pair.high)),
                ),
            };
            let name = format!("{} {link} {}", place(&pair.better), place(&pair.worse));
            vec![name, gap, interval, p_text(pair), pair.verdict.to_string()]
        };
        let gap = if pairs.iter().all(|it| it.ratio.is_some()) { "ratio" } else { "difference" };
        let header = ["pair", gap, "interval", "p", "verdict"].map(String::from).to_vec();
        cut_table(header, pairs.iter().map(row))
    }
}

/// Near 1, three digits would hide whether an interval includes it.
fn ratio_text(ratio: f64) -> String {
    if (0.1..10.0).contains(&ratio) { format!("{ratio:.3}") } else { number(ratio) }
}
