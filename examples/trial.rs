//! Offers one load and prints its figures: `cargo run --release --example trial [host:/export]`.

use std::time::Duration;

fn main() -> Result<(), wbgen::Error> {
    let mut trial = wbgen::Trial::at_rate(2000.0).files(1000).duration(Duration::from_secs(2));
    if let Some(target) = std::env::args().nth(1) {
        trial = trial.target(&target);
    }
    let outcome = trial.run()?;
    println!("{}: {:.0} calls/s", outcome.verdict(), outcome.achieved_rate());
    println!("mean {:?}, p99 {:?}", outcome.mean_latency(), outcome.latency_at(0.99));
    outcome.reasons().iter().for_each(|reason| println!("{reason}"));
    Ok(())
}
