//! What each of two screened benchmarks reaches, and the other does not.
//!
//! The benchmarks share no factors, only metrics. So each independent component is placed by the
//! range through which it alone moves those metrics, and the ranges are clustered.

use statrs::statistics::Statistics;

use super::screening::signs;
use crate::data::{Component, Coverage, Outcome, Study};
use crate::stats::{clusters, dendrogram, independent_components};

/// Components that lie closer than this many standard deviations reach the same ground.
const CUT_HEIGHT: f64 = 0.5;

/// Puts one metric of both screenings on one scale: standard deviations from their joint mean.
struct Ruler {
    is_logarithmic: bool,
    mean: f64,
    deviation: f64,
}

impl Ruler {
    fn new(values: Vec<f64>) -> Ruler {
        let is_logarithmic = values.iter().all(|&value| value > 0.0);
        let bent: Vec<f64> =
            values.iter().map(|&v| if is_logarithmic { v.ln() } else { v }).collect();
        let (mean, deviation) = (bent.iter().mean(), bent.iter().population_std_dev());
        let varies = deviation > 1e-12 * mean.abs();
        Ruler { is_logarithmic, mean, deviation: if varies { deviation } else { 1.0 } }
    }

    fn place(&self, value: f64) -> f64 {
        (if self.is_logarithmic { value.ln() } else { value } - self.mean) / self.deviation
    }

    fn value(&self, place: f64) -> f64 {
        let bent = self.mean + place * self.deviation;
        if self.is_logarithmic { bent.exp() } else { bent }
    }
}

/// Fills `study` in from two finished screenings, by up to `count` components of each.
pub fn coverage(study: &mut Study, screenings: [&Study; 2], count: usize) -> Result<(), String> {
    let ruler = |metric: &String| {
        let samples = screenings.iter().flat_map(|screening| screening.measured());
        let values = samples.map(|it| it.metrics.get(metric).copied().filter(|v| v.abs() < 1e100));
        let lacking = || format!("not both screenings hold the metric {metric}");
        values.collect::<Option<_>>().map(Ruler::new).ok_or_else(lacking)
    };
    let metrics = &study.plan.metrics;
    let rulers: Vec<Ruler> = metrics.iter().map(ruler).collect::<Result<_, _>>()?;
    let mut components = Vec::new();
    for (source, screening) in screenings.into_iter().enumerate() {
        let found = components_of(screening, source, metrics, &rulers, count);
        if found.is_empty() {
            return Err(format!("the metrics of {} never vary", study.sources[source]));
        }
        components.extend(found);
    }
    // So that the distance is the root mean square over the ranges' ends.
    let weight = (2.0 * metrics.len() as f64).sqrt();
    let point =
        |it: &Component| it.reach.iter().flat_map(|r| [r.0 / weight, r.1 / weight]).collect();
    let merges = dendrogram(&components.iter().map(point).collect::<Vec<_>>());
    for (component, cluster) in components.iter_mut().zip(clusters(&merges, CUT_HEIGHT)) {
        component.cluster = cluster;
        for (reach, ruler) in component.reach.iter_mut().zip(&rulers) {
            *reach = (ruler.value(reach.0), ruler.value(reach.1));
        }
    }
    study.coverage = Some(Coverage { components, merges, cut_height: CUT_HEIGHT });
    study.outcome = Outcome::Ok;
    Ok(())
}

/// Their reach is in the rulers' places.
fn components_of(
    screening: &Study,
    source: usize,
    metrics: &[String],
    rulers: &[Ruler],
    count: usize,
) -> Vec<Component> {
    let factors = &screening.plan.factors;
    let mut rows: Vec<Vec<f64>> = (screening.measured())
        .map(|sample| {
            let places =
                metrics.iter().zip(rulers).map(|(m, ruler)| ruler.place(sample.metrics[m]));
            signs(factors, sample).into_iter().chain(places).collect()
        })
        .collect();
    let metric_columns = factors.len()..factors.len() + metrics.len();
    // A design varies all factors alike. Weighted by their effects, those that matter lead.
    let weight = |factor: usize| {
        let effect = |column: usize| rows.iter().map(|row| row[factor] * row[column]).mean();
        metric_columns.clone().map(effect).fold(0.0, f64::hypot)
    };
    let weights: Vec<f64> = (0..factors.len()).map(weight).collect();
    rows.iter_mut()
        .flat_map(|row| row.iter_mut().zip(&weights))
        .for_each(|(x, weight)| *x *= weight);
    let mut leading: Vec<usize> = (0..factors.len()).collect();
    leading.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    leading.truncate(count);
    let found = independent_components(&rows, &leading);
    let described = found.iter().filter_map(|it| {
        let size = |factor: &usize| it.loadings[*factor].abs() / weights[*factor].max(1e-9);
        let strongest = (0..factors.len()).max_by(|a, b| size(a).total_cmp(&size(b)))?;
        let ends = [Statistics::min(&it.source), Statistics::max(&it.source)];
        let reach = metric_columns.clone().map(|column| {
            let mean = rows.iter().map(|row| row[column]).mean();
            let [a, b] = ends.map(|end| mean + end * it.loadings[column]);
            (a.min(b), a.max(b))
        });
        let factor = factors[strongest].name.clone();
        Some(Component { source, factor, reach: reach.collect(), cluster: 0 })
    });
    described.collect()
}
