use wbgen::workload::Dist;

use crate::spec97_with;

fn sizes(text: &str) -> Dist {
    spec97_with("file.size", text).unwrap().file_bytes
}

#[test]
fn quantiles_rise_and_average_to_the_mean() {
    const STEPS: usize = 100_000;
    let families = [
        "1k:3, 2k-8k by 2k:2, 9k-10k:1",
        "uniform(0, 1MiB)",
        "pareto(1, 1k, 1m)",
        "pareto(shape=2.5, max=1m, min=1k)",
        "lognormal(8k, 2, 16k)",
        "lognormal(8k, 0.5, 1t)",
        "zipf(1.1, 4k, 4m)",
    ];
    for text in families {
        let dist = sizes(text);
        let at = |step| dist.quantile((step as f64 + 0.5) / STEPS as f64);
        let values: Vec<f64> = (0..STEPS).map(at).collect();
        assert!(values.is_sorted(), "{text}");
        let mean = values.iter().sum::<f64>() / STEPS as f64;
        assert!((mean / dist.mean() - 1.0).abs() < 1e-3, "{text}: {mean}, {}", dist.mean());
        assert!((0.0..=values[0]).contains(&dist.quantile(0.0)), "{text}");
        assert!((values[STEPS - 1]..=dist.max()).contains(&dist.quantile(1.0)), "{text}");
    }
}

#[test]
fn quantiles_match_their_closed_forms() {
    let near = |text, u, value: f64| (sizes(text).quantile(u) / value - 1.0).abs() < 1e-4;
    assert!(near("pareto(2, 1000, 1t)", 0.75, 2000.0));
    assert!(near("lognormal(1000, 1, 1t)", 0.5, 1000.0));
    assert!(near("lognormal(1000, 1, 1t)", 0.975, 1000.0 * 1.959964f64.exp()));
}
