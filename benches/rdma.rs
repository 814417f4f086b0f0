//! What RPC-over-RDMA costs the client for each call, without a card: credits, chunks, headers and
//! the link's turn. The figures include a small server that writes each reply's header.

#[path = "../tests/rdma/calls.rs"]
mod calls;

use std::time::{Duration, Instant};

use criterion::Criterion;
use wbgen::proto::nfs3::Call;

use self::calls::{CALLS_PER_TURN, FILE, Turns, read, record, write};

fn main() {
    let criterion = Criterion::default().warm_up_time(Duration::from_millis(300));
    let mut criterion = criterion.measurement_time(Duration::from_secs(1)).configure_from_args();
    for (name, call) in [
        ("getattr", Call::Getattr(FILE)),
        ("read of 8 KiB", read(8 << 10)),
        ("read of 1 MiB", read(1 << 20)),
        ("write of 8 KiB", write(8 << 10)),
        ("write of 1 MiB", write(1 << 20)),
    ] {
        let (mut turns, record) = (Turns::new(), record(0, call));
        // The first reply brings the credits.
        turns.take(&record);
        criterion.bench_function(&format!("rdma/{name}"), |bencher| {
            bencher.iter_custom(|turn_count| {
                let start = Instant::now();
                (0..turn_count).for_each(|_| assert_eq!(turns.take(&record), CALLS_PER_TURN));
                start.elapsed() / CALLS_PER_TURN as u32
            });
        });
    }
}
