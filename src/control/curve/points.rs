//! Measures a curve's loads: in an order that drift cannot mimic, and again where one fails.

use crate::control::campaign::{Campaign, Finished, Stop};
use crate::control::trial::{Order, Schedule};
use crate::data::{Pace, PeakPlan, Purpose, Rate, RatingPoint, Verdict};

/// A load gets so many trials below the highest that held, and so many above it.
const TRIES_BELOW: usize = 3;
const TRIES_ABOVE: usize = 2;
/// Multiples of this, less their whole parts, leave no long gap in any stretch of their order.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

pub struct CurveLoad {
    pub rate: Rate,
    pub point: Option<RatingPoint>,
    /// Whether `point` lasted a whole hold, or its next trial must.
    is_hold: bool,
    pub failures: Vec<Finished>,
    /// The failures before it became the highest load, which then needs a hold.
    forgiven: usize,
}

/// The lowest first.
pub struct Loads(pub Vec<CurveLoad>);

impl Loads {
    /// `held` stands for the highest.
    pub fn evenly_up_to(top: f64, count: u32, held: Option<RatingPoint>) -> Loads {
        let load = |number| CurveLoad {
            rate: Rate::clamped(top * f64::from(number) / f64::from(count)),
            point: held.filter(|_| number == count),
            is_hold: number == count,
            failures: Vec::new(),
            forgiven: 0,
        };
        Loads((1..=count).map(load).collect())
    }

    pub fn highest_held(&self) -> Option<usize> {
        self.0.iter().rposition(|load| load.point.is_some())
    }

    /// The load to measure next. A failed one waits until the others have had their turn.
    fn next(&self) -> Option<usize> {
        let above = self.highest_held().map_or(0, |at| at + 1);
        let failures = |load: &CurveLoad| load.failures.len() - load.forgiven;
        let is_open = |&at: &usize| {
            let between = self.0[above.min(at)..at].iter().map(failures).sum::<usize>();
            let tries = if at < above { TRIES_BELOW } else { TRIES_ABOVE };
            self.0[at].point.is_none() && failures(&self.0[at]) < tries && between < TRIES_ABOVE
        };
        let turn = |&at: &usize| {
            let place = ((at + 1) as f64 * GOLDEN_RATIO).fract();
            (self.0[at].is_hold, failures(&self.0[at]), place.to_bits())
        };
        (0..self.0.len()).filter(is_open).min_by_key(turn)
    }

    /// Runs one trial. `None`: the curve is complete.
    pub fn measure_next(
        &mut self,
        campaign: &mut Campaign,
        plan: &PeakPlan,
        top_bytes_per_s: Option<f64>,
    ) -> Result<Option<Finished>, Stop> {
        let unheld_top = self.highest_held().filter(|&at| !self.0[at].is_hold);
        let Some(at) = self.next().or(unheld_top) else { return Ok(None) };
        let share_of_top = (at + 1) as f64 / self.0.len() as f64;
        campaign.plan.bytes_per_s = top_bytes_per_s.map(|top| top * share_of_top);
        let load = &mut self.0[at];
        let is_hold = load.is_hold || load.point.is_some();
        let trial = campaign.trial(order(campaign, plan, load.rate, is_hold))?;
        if is_hold && !load.is_hold {
            (load.is_hold, load.forgiven) = (true, load.failures.len());
        }
        load.point = (trial.result.verdict == Verdict::Ok).then(|| trial.point());
        load.failures.extend(load.point.is_none().then(|| trial.clone()));
        Ok(Some(trial))
    }
}

pub fn order(campaign: &Campaign, plan: &PeakPlan, rate: Rate, is_hold: bool) -> Order<'static> {
    let (pace, limits) = (Pace::Open { rate, arrival: plan.arrival }, campaign.trial_plan());
    match is_hold {
        true => Order::new(pace, Schedule::hold(pace, &limits, plan.hold_s), Some(Purpose::Hold)),
        false => Order::new(pace, Schedule::new(pace, &limits), Some(Purpose::Point)),
    }
}
