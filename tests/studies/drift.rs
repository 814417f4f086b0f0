//! A study goes back to its reference point, and says what it saw there.

use wbgen::data::{Design, Drift, Method, Sample};

use crate::models::{factor, plan, run};
use crate::noise;
use crate::shell::Shell;

/// Of 60 points that are alike, on a server that loses this share with each sample.
fn drift(loss: f64, seed: u64) -> Drift {
    let levels: Vec<String> = (0..60).map(|level| level.to_string()).collect();
    let method = Method::Surface { design: Design::Full, samples: None };
    let (mut noise, mut speed) = (noise(seed), 100.0);
    let study = run(plan(method, vec![factor("x", &levels.join(","))], "value"), seed, |order| {
        speed *= 1.0 - loss;
        let value = speed * (0.05 * noise()).exp();
        Ok(Sample::new(order.factors.clone(), vec![("value".into(), value)]))
    });
    assert_eq!(study.samples.len(), 60);
    study.drift.unwrap()
}

#[test]
fn a_trend_is_told_from_noise() {
    assert!((0..100).filter(|&seed| drift(0.0, seed).is_shown()).count() <= 9);
    let covers = |it: &Drift| {
        let steps = it.visits[it.visits.len() - 1].0 - it.visits[0].0;
        it.is_shown() && (it.low..it.high).contains(&(0.99f64.powi(steps as i32) - 1.0))
    };
    assert!((0..100).filter(|&seed| covers(&drift(0.01, seed))).count() >= 90);
}

#[test]
fn a_report_warns_of_drift() {
    let shell = Shell::new();
    let slowing = "echo $WBGEN_FACTOR_X >> n; echo $((100 - $(wc -l < n)))";
    let line = format!("wbgen study surface --factor x=1,2,3,4,5,6 --command '{slowing}' --html h");
    shell.run(&line).exits(0).prints("drifted by -7");
    assert!(shell.read("h").contains("reference point"));
}
