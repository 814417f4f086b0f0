//! The controller, in virtual time.

mod auto;
mod campaigns;
mod findings;
mod outages;
mod rows;
#[path = "../../benches/controller/score.rs"]
mod score;
mod script;
mod searches;
mod statistics;
mod trials;
mod verdicts;
mod witnesses;
