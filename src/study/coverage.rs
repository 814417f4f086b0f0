//! What each of two screened benchmarks reaches, and the other does not.
//!
//! The benchmarks share no factors, only metrics. So each independent component is placed by the
//! range through which it alone moves a metric, and each metric's ranges are clustered by
//! themselves (Park et al., section 3.2.2).
//!
//! FastICA finds the components in a screening's factors, weighted by their effects, and its
//! metrics. The ranges are joined by average distance, and the dendrogram is cut at 0.5. A
//! component is `alone` if the other benchmark has none in its cluster, and does not span its
//! range.

use std::f64::consts::SQRT_2;

use statrs::statistics::Statistics;

use super::screening::{by_setting, signs};
use crate::data::{Component, Coverage, Ground, MetricCoverage, Study};
use crate::stats::{clusters, dendrogram, independent_components, pooled_noise};

/// Components that lie closer than this many standard deviations reach the same ground.
const CUT_HEIGHT: f64 = 0.5;
/// However small the noise, ends within this many standard deviations are the same.
const SAME_END: f64 = 0.1;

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
        let samples = screenings.iter().flat_map(|screening| screening.taken());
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
    let mut found = Vec::new();
    for (index, (metric, ruler)) in metrics.iter().zip(&rulers).enumerate() {
        let settings =
            screenings.map(|it| by_setting(it.taken(), metric, |value| ruler.place(value)));
        let reaches = Vec::from_iter(components.iter().map(|it| it.reach[index]));
        found.push(metric_coverage(&settings, &reaches, ruler, study.plan.confidence));
    }
    for (component, &cluster) in components.iter_mut().zip(&found[0].clusters) {
        component.cluster = cluster;
        for (reach, ruler) in component.reach.iter_mut().zip(&rulers) {
            *reach = (ruler.value(reach.0), ruler.value(reach.1));
        }
    }
    for (name, screening) in study.sources.iter().zip(screenings) {
        if pooled_noise(&by_setting(screening.taken(), &metrics[0], |value| value)).is_none() {
            study.notes.push(format!("{name} repeats no run, so its noise may pass for reach"));
        }
    }
    let merges = found[0].merges.clone();
    study.coverage = Some(Coverage { components, merges, cut_height: CUT_HEIGHT, metrics: found });
    Ok(())
}

/// `settings` holds each screening's values by setting. They and `reaches` are in `ruler`'s places.
fn metric_coverage(
    settings: &[Vec<Vec<f64>>; 2],
    reaches: &[(f64, f64)],
    ruler: &Ruler,
    confidence: f64,
) -> MetricCoverage {
    // So that the distance is the root mean square over the two ends.
    let point = |&(low, high): &(f64, f64)| vec![low / SQRT_2, high / SQRT_2];
    let merges = dendrogram(&reaches.iter().map(point).collect::<Vec<_>>());
    let spans = settings.each_ref().map(|settings| {
        let means = || settings.iter().map(|values| values.mean());
        (Statistics::min(means()), Statistics::max(means()))
    });
    let errors = settings.each_ref().map(|settings| {
        let repeats = settings.iter().map(Vec::len).min()?;
        let mut noise = pooled_noise(settings)?;
        noise.standard_error /= (repeats as f64).sqrt();
        Some(noise)
    });
    let error = errors.into_iter().flatten().reduce(|a, b| a.minus(&b));
    // There are two ends to be wrong about.
    let blur = error.map_or(0.0, |it| it.half_width(confidence.midpoint(1.0))).max(SAME_END);
    let in_values =
        |it: Ground| Ground { low: ruler.value(it.low), high: ruler.value(it.high), ..it };
    MetricCoverage {
        spans: spans.map(|(least, most)| (ruler.value(least), ruler.value(most))),
        alone: Ground::alone(spans, |a, b| (a - b).abs() > blur)
            .into_iter()
            .map(in_values)
            .collect(),
        clusters: clusters(&merges, CUT_HEIGHT),
        merges,
    }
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
