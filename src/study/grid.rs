//! The space that factors span, and the terms of a quadratic model on it.

use crate::data::units::{count_text, parse_bytes, parse_duration, parse_percent, parse_quantity};
use crate::data::{Factor, Levels, Method, StudyPlan, factor_variable};

pub const MAX_SAMPLES: usize = 20_000;

const MAX_LEVELS: usize = 1000;
const MAX_METRICS: usize = 32;

fn repeated<T: PartialEq>(items: &[T]) -> Option<usize> {
    (0..items.len()).find(|&i| items[..i].contains(&items[i]))
}

pub(super) fn check_factors(plan: &StudyPlan) -> Result<(), String> {
    if plan.factors.is_empty() {
        return Err("a study needs a factor, like --factor threads=1,2,4".into());
    }
    if !(1..=MAX_METRICS).contains(&plan.metrics.len()) || repeated(&plan.metrics).is_some() {
        return Err(format!("give 1 to {MAX_METRICS} metrics, each once"));
    }
    let variables: Vec<String> = plan.factors.iter().map(|it| factor_variable(&it.name)).collect();
    if let Some(i) = repeated(&variables) {
        return Err(format!("two factors would be {}; give each once", variables[i]));
    }
    // Comparing a server with itself shows how much noise there is.
    let may_repeat = matches!(plan.method, Method::Compare(_));
    for Factor { name, levels } in &plan.factors {
        if !(1..=MAX_LEVELS).contains(&levels.len()) {
            return Err(format!("give the factor {name} 1 to {MAX_LEVELS} values"));
        }
        if let Some(i) = repeated(levels).filter(|_| !may_repeat) {
            return Err(format!(
                "the factor {name} has {:?} twice; give each value once",
                levels[i]
            ));
        }
    }
    Ok(())
}

/// Every combination of levels, with the last factor changing fastest.
pub fn combinations(factors: &[Factor]) -> Result<Vec<Levels>, String> {
    let count = factors.iter().map(|factor| factor.levels.len()).fold(1, usize::saturating_mul);
    if count > MAX_SAMPLES {
        return Err(format!(
            "the factors have over {} combinations; give fewer values, or find the factors that \
             matter with `wbgen study screen`",
            count_text(MAX_SAMPLES as u64)
        ));
    }
    let nth = |mut number: usize| {
        let level = |Factor { name, levels }: &Factor| {
            let level = levels[number % levels.len()].clone();
            number /= levels.len();
            (name.clone(), level)
        };
        factors.iter().rev().map(level).collect()
    };
    Ok((0..count).map(nth).collect())
}

struct FactorAxis {
    factor: Factor,
    /// Each level's place from −1 to 1. `None`: the levels are categories.
    places: Option<Vec<f64>>,
}

impl FactorAxis {
    fn index(&self, at: &Levels) -> usize {
        let level = at.get(&self.factor.name);
        self.factor.levels.iter().position(|known| Some(known) == level).unwrap_or(0)
    }

    /// A place, or for categories a contrast of each with the first.
    fn columns(&self, at: &Levels) -> Vec<f64> {
        let index = self.index(at);
        let contrast = |level| f64::from(index == level) - f64::from(index == 0);
        match &self.places {
            Some(places) => vec![places[index]],
            None => (1..self.factor.levels.len()).map(contrast).collect(),
        }
    }
}

/// Spreads quantities over −1 to 1: as they are, or by their logarithms if that is more even.
fn places(levels: &[String]) -> Option<Vec<f64>> {
    let readers: [fn(&str) -> Option<f64>; 4] = [
        |text| parse_percent(text).filter(|n| n.abs() < 1e100),
        |text| parse_quantity(text).ok(),
        |text| parse_bytes(text).ok().map(|bytes| bytes as f64),
        |text| parse_duration(text).ok().map(|span| span.as_secs_f64()),
    ];
    let numbers: Vec<f64> =
        readers.iter().find_map(|read| levels.iter().map(|level| read(level)).collect())?;
    (numbers.len() > 1 && repeated(&numbers).is_none()).then_some(())?;
    let spread = |numbers: Vec<f64>| {
        let mut sorted = numbers.clone();
        sorted.sort_by(f64::total_cmp);
        let (least, span) = (sorted[0], sorted[sorted.len() - 1] - sorted[0]);
        let widest_gap =
            sorted.windows(2).map(|pair| (pair[1] - pair[0]) / span).fold(0.0, f64::max);
        (widest_gap, numbers.iter().map(|n| 2.0 * (n - least) / span - 1.0).collect::<Vec<_>>())
    };
    let logarithms = numbers.iter().map(|&n| (n > 0.0).then(|| n.ln())).collect::<Option<_>>();
    let plain = spread(numbers);
    Some(logarithms.map(spread).filter(|log| log.0 < plain.0).unwrap_or(plain).1)
}

pub(super) struct Space(Vec<FactorAxis>);

impl Space {
    pub fn new(factors: &[Factor]) -> Space {
        let dimension = |it: &Factor| FactorAxis { factor: it.clone(), places: places(&it.levels) };
        Space(factors.iter().map(dimension).collect())
    }

    /// Two categories lie as far apart as the ends of a range.
    pub fn distance(&self, a: &Levels, b: &Levels) -> f64 {
        let along = |dimension: &FactorAxis| {
            let (a, b) = (dimension.index(a), dimension.index(b));
            dimension.places.as_ref().map_or(2.0 * f64::from(a != b), |at| (at[a] - at[b]).abs())
        };
        self.0.iter().map(along).sum()
    }

    /// A constant, each factor, the square of each that has three places, and each pair's product.
    pub fn terms(&self, at: &Levels) -> Vec<f64> {
        let (mut terms, mut earlier) = (vec![1.0], Vec::new());
        for dimension in &self.0 {
            let columns = dimension.columns(at);
            terms.extend(&columns);
            if dimension.places.as_ref().is_some_and(|places| places.len() > 2) {
                terms.push(columns[0] * columns[0]);
            }
            terms.extend(columns.iter().flat_map(|a| earlier.iter().map(move |b| a * b)));
            earlier.extend(columns);
        }
        terms
    }
}
