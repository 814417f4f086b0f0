//! Experiments of many samples: surfaces, screening, self-scaling, comparison, and the measuring
//! of any command. Knows nothing of NFS, and reaches the world only through a [`Bench`].

mod compare;
mod coverage;
mod grid;
mod lab;
mod load;
mod measure;
mod rounds;
pub mod scale;
mod screen;
mod seeding;
mod surface;
mod work;

pub use compare::{MAX_CONTENDERS, MAX_ROUNDS, MIN_ROUNDS, distinct, rank, saved_estimate};
pub use coverage::coverage;
pub use grid::combinations;
pub use lab::{Bench, Halt, Order, carry_out, planned_samples};
pub use load::{Offer, sample_of_load};
pub use measure::{Runner, measure};
