//! Runs each fuzz target on its seeds, whole and cut, so that none goes stale between fuzzings.

mod targets;

const PROJECT_DIR: &str = env!("CARGO_MANIFEST_DIR");

macro_rules! each_passes_on_its_seeds {
    ($($target:ident),*) => {$(
        #[test]
        fn $target() {
            let seeds = targets::$target::seeds();
            assert!(!seeds.is_empty());
            for seed in seeds {
                targets::$target::check(&seed);
                targets::$target::check(&seed[..seed.len() / 2]);
            }
        }
    )*};
}

each_passes_on_its_seeds!(
    calls, counters, frames, journals, layouts, plans, rdma, records, replies, results, tls,
    workloads
);
