use std::collections::HashSet;

use wbgen::workload::{DataShape, Payload};
use zstd::zstd_safe::CParameter;

fn payload(compression_ratio: f64, dedup_ratio: f64) -> Payload {
    Payload::new(DataShape { compression_ratio, dedup_ratio }, 7)
}

/// Writes of 32 KiB, to the same four offsets again and again.
fn written(payload: &Payload, mib: usize) -> Vec<u8> {
    let mut data = vec![0xaa; mib << 20];
    for (nonce, write) in (0..).zip(data.chunks_mut(32 << 10)) {
        payload.fill(write, (nonce % 4) << 15, nonce, 0);
    }
    data
}

fn compression(data: &[u8], unit_bytes: usize) -> f64 {
    let mut zstd = zstd::bulk::Compressor::new(3).unwrap();
    zstd.set_parameter(CParameter::EnableLongDistanceMatching(unit_bytes > 1 << 20)).unwrap();
    let packed: usize = data.chunks(unit_bytes).map(|u| zstd.compress(u).unwrap().len()).sum();
    data.len() as f64 / packed as f64
}

fn dedup(data: &[u8], block_bytes: usize) -> f64 {
    (data.len() / block_bytes) as f64
        / data.chunks(block_bytes).collect::<HashSet<_>>().len() as f64
}

#[test]
fn by_default_nothing_shrinks() {
    let data = written(&payload(1.0, 1.0), 16);
    for unit_bytes in [4 << 10, 8 << 10, 32 << 10, data.len()] {
        assert!(compression(&data, unit_bytes) <= 1.0, "{unit_bytes}");
    }
    assert_eq!([16, 512, 4096].map(|block_bytes| dedup(&data, block_bytes)), [1.0; 3]);
}

#[test]
fn data_compresses_by_the_chosen_ratio_and_does_not_deduplicate() {
    for (ratio, tolerance) in [(1.5, 0.02), (2.0, 0.03), (4.0, 0.05), (10.0, 0.1)] {
        let data = written(&payload(ratio, 1.0), 4);
        for unit_bytes in [4 << 10, 8 << 10, 32 << 10, data.len()] {
            let found = compression(&data, unit_bytes);
            println!("compression {ratio} in units of {unit_bytes}: {found:.3}");
            assert!((found / ratio - 1.0).abs() < tolerance, "{ratio}, {unit_bytes}: {found}");
        }
        assert_eq!(dedup(&data, 4096), 1.0);
    }
}

#[test]
fn data_deduplicates_by_the_chosen_ratio_whatever_it_compresses_by() {
    for (compression_ratio, ratio) in [(1.0, 2.0), (2.0, 4.0)] {
        let data = written(&payload(compression_ratio, ratio), 128);
        for block_bytes in [4 << 10, 8 << 10, 32 << 10] {
            let found = dedup(&data, block_bytes);
            println!("dedup {ratio} in blocks of {block_bytes}: {found:.3}");
            assert!((found / ratio - 1.0).abs() < 0.06, "{ratio}, {block_bytes}: {found}");
        }
        assert!((compression(&data[..4 << 20], 32 << 10) / compression_ratio - 1.0).abs() < 0.03);
    }
}

#[test]
fn the_bytes_depend_on_the_offset_and_not_on_how_a_write_is_cut() {
    for payload in [payload(1.0, 1.0), payload(3.0, 2.0)] {
        let (mut whole, mut pieces) = (vec![1; 20_000], vec![2; 20_000]);
        payload.fill(&mut whole, 60_001, 5, 0);
        for (index, piece) in (0..).zip(pieces.chunks_mut(333)) {
            payload.fill(piece, 60_001 + index * 333, 5, 0);
        }
        assert_eq!(whole, pieces);
        payload.fill(&mut pieces, u64::MAX - 9, 5, 0);
        assert_ne!(whole, pieces);
    }
}
