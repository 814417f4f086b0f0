use super::*;

const LAYOUT: XdpRingOffset =
    XdpRingOffset { producer: 0, consumer: 64, flags: Some(128), desc: 192 };
const SIZE: u32 = 8;

/// A ring whose counters are about to wrap.
fn memory() -> Arc<Mapping> {
    let memory = Arc::new(Mapping::anonymous(Shared::<u64>::bytes(&LAYOUT, SIZE)).unwrap());
    let ring = end(&memory);
    ring.producer().store(u32::MAX - 3, Ordering::Relaxed);
    ring.consumer().store(u32::MAX - 3, Ordering::Relaxed);
    memory
}

fn end(memory: &Arc<Mapping>) -> Shared<u64> {
    // SAFETY: each test makes one producer and one consumer.
    unsafe { Shared::new(memory.clone(), &LAYOUT, SIZE) }
}

#[test]
fn entries_show_only_once_published_and_a_full_ring_refuses_more() {
    let memory = memory();
    let (mut producer, mut consumer) = (Producer::new(end(&memory)), Consumer::new(end(&memory)));
    assert_eq!((0..20).filter(|&n| producer.push(n)).count(), 8);
    assert_eq!(consumer.ready(), 0);
    producer.publish();
    assert!(producer.untaken().eq(0..8));
    let mut got = Vec::new();
    consumer.drain(|n| got.push(n));
    assert!(got.into_iter().eq(0..8));
    assert_eq!((producer.waiting(), consumer.ready()), (0, 0));
    assert!(producer.push(8));
}

#[test]
fn two_threads_pass_every_entry_in_order() {
    const COUNT: u64 = 2000;
    let memory = memory();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut producer = Producer::new(end(&memory));
            for n in 0..COUNT {
                while !producer.push(n) {
                    std::thread::yield_now();
                }
                producer.publish();
            }
        });
        let (mut consumer, mut got) = (Consumer::new(end(&memory)), Vec::new());
        while got.len() < COUNT as usize {
            consumer.drain(|n| got.push(n));
            std::thread::yield_now();
        }
        assert!(got.into_iter().eq(0..COUNT));
    });
}
