//! Experiments of many samples: surfaces, screening, self-scaling, comparison, and the measuring
//! of any command. Knows nothing of NFS, and reaches the world only through a [`Sampler`].

mod compare;
mod coverage;
mod drift;
mod experiment;
mod grid;
mod load;
mod measure;
mod methods;
mod peak_guess;
mod rounds;
mod sampler;
pub mod scale;
mod screening;
mod surface;
mod work_rate;

pub use compare::{
    MAX_CONTENDERS, MAX_ROUNDS, MIN_ROUNDS, compare_jobs, differences, distinct, rank,
    saved_estimate,
};
pub use coverage::coverage;
pub use grid::combinations;
pub use load::{Offer, sample_of_load};
pub use measure::{Runner, measure};
pub use methods::{carry_out, planned_samples};
pub use sampler::{Halt, SampleRequest, Sampler};
