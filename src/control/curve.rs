//! A rating run: evenly spaced loads, and the two figures that sum them up.

use super::campaign::{Campaign, Stop};
use super::peak::find_peak;
use super::trial::Schedule;
use crate::data::units::rate_text;
use crate::data::{
    CurvePlan, Failure, Outcome, Pace, Peak, PeakPlan, Rate, Rating, RatingPoint, Verdict,
};

/// SPEC SFS asks for this many loads.
const FULL_POINTS: usize = 10;

/// Searches for the peak first unless the plan names the highest load. `search` also gives the
/// arrivals. Fails only if the rig does before any load has held.
pub fn run_curve(
    campaign: &mut Campaign,
    plan: &CurvePlan,
    search: &PeakPlan,
) -> Result<(Option<Peak>, Rating), Failure> {
    let peak = if plan.to.is_none() { Some(find_peak(campaign, search)?) } else { None };
    peak.iter().for_each(|peak| campaign.reporter.peak_so_far(peak));
    let mut rating = Rating {
        nfsops: 0.0,
        ort_ms: 0.0,
        points: Vec::new(),
        failed_trial: None,
        outcome: Outcome::Unfinished,
        notes: Vec::new(),
    };
    let Some(top) = plan.to.map(Rate::per_s).or(peak.as_ref().and_then(top_load)) else {
        let outcome = peak.as_ref().map_or(Outcome::Invalid, |peak| peak.outcome);
        let can_go_on = matches!(outcome, Outcome::Interrupted | Outcome::OutOfBudget);
        let note = "there is no peak to rate up to; --to names the highest load without a search";
        let notes = Vec::from_iter((!can_go_on).then(|| note.into()));
        return Ok((peak, Rating { outcome, notes, ..rating }));
    };
    let pace = |point| Pace::Open {
        rate: Rate::clamped(top * f64::from(point) / f64::from(plan.points)),
        arrival: search.arrival,
    };
    let (outcome, notes) = match climb(campaign, (1..=plan.points).map(pace), &mut rating) {
        Ok(None) => all_held(peak.as_ref()),
        Ok(Some((verdict, reasons))) => (outcome_after(verdict, &rating), reasons),
        Err(stop) => stop.explain(peak.is_some() || !rating.points.is_empty())?,
    };
    (rating.outcome, rating.notes) = (outcome, notes);
    if outcome == Outcome::Ok && rating.points.len() < FULL_POINTS {
        let points = rating.points.len();
        rating.notes.push(format!("a full rating has {FULL_POINTS} points, and this has {points}"));
    }
    Ok((peak, rating))
}

/// The peak itself fails every other trial, so the curve ends on the load that was seen to hold.
fn top_load(peak: &Peak) -> Option<f64> {
    let rate = match peak.outcome {
        Outcome::Ok if !peak.confirmed => peak.rate,
        Outcome::Ok | Outcome::GeneratorLimited | Outcome::NeverSaturated | Outcome::Unsettled => {
            peak.low
        }
        _ => return None,
    };
    (rate > 0.0).then_some(if rate >= 100.0 { rate.floor() } else { rate })
}

/// Adds a point for each load until one does not hold, and gives that one's verdict and reasons.
fn climb(
    campaign: &mut Campaign,
    loads: impl Iterator<Item = Pace>,
    rating: &mut Rating,
) -> Result<Option<(Verdict, Vec<String>)>, Stop> {
    for pace in loads {
        let schedule = Schedule::new(pace, &campaign.trial_plan());
        let mut trial = campaign.trial(pace, schedule)?;
        // Only the client's own failure earns a second try: the server's would be picking results.
        if trial.result.verdict == Verdict::GeneratorLimited {
            campaign.publish(&trial);
            trial = campaign.trial(pace, schedule)?;
        }
        let result = &trial.result;
        let offered_rate = pace.rate().map_or(0.0, Rate::per_s);
        if result.verdict != Verdict::Ok {
            rating.failed_trial = Some(trial.index);
            campaign.publish(&trial);
            let (rate, verdict) = (rate_text(offered_rate), result.verdict);
            let note = format!("the curve ends below {rate} calls/s, which was {verdict}");
            return Ok(Some((verdict, [vec![note], trial.result.reasons].concat())));
        }
        let (achieved_rate, mean_ms) = (result.achieved_rate, result.all.latency_us.mean / 1e3);
        rating.points.push(RatingPoint {
            offered_rate,
            achieved_rate,
            mean_ms,
            trial: trial.index,
        });
        let curve: Vec<_> = rating.points.iter().map(|p| (p.achieved_rate, p.mean_ms)).collect();
        (rating.nfsops, rating.ort_ms) = rate_curve(&curve);
        campaign.reporter.rating_so_far(rating);
        campaign.publish(&trial);
    }
    Ok(None)
}

fn all_held(peak: Option<&Peak>) -> (Outcome, Vec<String>) {
    match peak.map(|peak| peak.outcome) {
        Some(Outcome::Ok) => (Outcome::Ok, Vec::new()),
        Some(outcome) => (outcome, vec!["the peak is a lower bound, and so is the rating".into()]),
        None => (Outcome::Ok, vec!["every load held, so a higher --to may rate higher".into()]),
    }
}

fn outcome_after(verdict: Verdict, rating: &Rating) -> Outcome {
    match verdict {
        Verdict::GeneratorLimited => Outcome::GeneratorLimited,
        Verdict::Invalid => Outcome::Invalid,
        _ if rating.points.is_empty() => Outcome::AlwaysSaturated,
        _ => Outcome::Ok,
    }
}

/// The highest achieved rate, and the mean height of the curve from the origin up to it.
fn rate_curve(rates_and_latencies: &[(f64, f64)]) -> (f64, f64) {
    let (mut top, mut area) = ((0.0, 0.0), 0.0);
    for &(rate, latency) in rates_and_latencies {
        if rate > top.0 {
            area += (rate - top.0) * latency.midpoint(top.1);
            top = (rate, latency);
        }
    }
    (top.0, if top.0 > 0.0 { area / top.0 } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rated(published: &str) -> String {
        let point = |text: &str| {
            let (rate, ms) = text.split_once(':').unwrap();
            (rate.parse().unwrap(), ms.parse().unwrap())
        };
        let (nfsops, ort_ms) = rate_curve(&Vec::from_iter(published.split_whitespace().map(point)));
        format!("{nfsops} {ort_ms:.2}")
    }

    #[test]
    fn agrees_with_two_published_sfs_results() {
        let small = "3037:1.1 6071:1.3 9135:1.4 13147:1.2 16242:1.3 18983:1.4 21771:1.9 24532:2.0
            27650:2.4 30555:3.5";
        let large = "310130:0.3 621075:0.4 931969:0.4 1243548:0.5 1554753:0.5 1868974:0.6
            2183089:2.7 2495548:3.5 2790350:3.5 3064602:3.8";
        assert_eq!(rated(small), "30555 1.56");
        assert_eq!(rated(large), "3064602 1.39");
    }

    #[test]
    fn a_search_that_never_settled_is_rated_up_to_the_load_that_held() {
        let peak = |outcome| Peak {
            rate: 1000.0,
            low: 900.5,
            high: Some(1100.0),
            confidence: 0.95,
            confirmed: false,
            outcome,
            drifted: false,
            trials: 80,
            load_s: 400.0,
            notes: Vec::new(),
        };
        let tops =
            [Outcome::Unsettled, Outcome::Ok, Outcome::CutShort].map(|it| top_load(&peak(it)));
        assert_eq!(tops, [Some(900.0), Some(1000.0), None]);
    }

    #[test]
    fn a_curve_that_bends_back_ends_at_its_highest_rate() {
        assert_eq!(rated("100:2 200:2 150:30"), "200 1.50");
        assert_eq!(rated(""), "0 0.00");
    }
}
