//! `--verify` against a model of a server that runs calls in any order, and cuts and fails writes.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::data::{Damage, ReadData};
use wbgen::workload::call::{
    CallError, CallResult, Decoded, Demand, Next, Payload, Request, Response, Source, Stamping,
    Versions,
};
use wbgen::workload::fileset::{Handle, Layout, Scale, SetIdentity};
use wbgen::workload::traffic::{
    Export, Findings, StampedTraffic, Traffic, Verifying, imagined_set,
};
use wbgen::workload::{DataShape, Workload};

const VERIFIED: Stamping = Stamping { users: 1, is_verified: true };

#[derive(Clone, Copy, PartialEq)]
enum Server {
    Unruly,
    /// It runs each call at once, and acknowledges some writes without doing them.
    LosesWrites,
    /// The same, and such a write does not make its file longer either.
    LosesGrowth,
}

/// Counts of READs.
#[derive(Debug, Default)]
struct Reads {
    reported: u64,
    /// One was reported since its file was too short.
    has_missing: bool,
    /// They gave only a part, as a server may.
    short: u64,
    /// They gave zeros, from a hole or in place of a lost write.
    with_zeros: u64,
    /// They differ from what they would have given, had no write been lost.
    wrong: u64,
}

fn play(seed: u64, server: Server) -> Reads {
    let mut workload =
        Workload::from_name_or_weights("read:8,write:8,setattr:1,create:1,remove:1").unwrap();
    let patterns = "random:1, sequential:1, append:2";
    let changes = [
        ("file.size", "0:1, 700:1, 5000:1"),
        ("io-size", "1:1, 300:3, 2500:1"),
        ("read.pattern", patterns),
        ("write.pattern", patterns),
        ("setattr.truncate", "100%"),
    ];
    workload.set_all(changes).unwrap();
    let (payload, mut rng) =
        (Payload::new(workload.data, 7), Xoshiro256PlusPlus::seed_from_u64(seed));
    let mut set = imagined_set(&workload, &Layout::new(&workload, Scale::Files(12)).unwrap());
    let mut files = BTreeMap::<Vec<u8>, Vec<u8>>::new();
    for slot in 0..12 {
        let (record, handle) = (set.files.records[slot as usize], u32::to_be_bytes(slot));
        let data = files.entry(handle.into()).or_insert(vec![0; record.size_bytes as usize]);
        payload.fill(data, 0, set.dirs[record.dir as usize].file_key(slot), 0);
        set.files.as_mut().set_handle(slot, &handle);
    }
    let export = Export {
        root: Handle::UNKNOWN,
        max_read_bytes: 1024,
        max_write_bytes: 1024,
        max_listing_bytes: 1024,
        keeps_files_open: false,
    };
    let mut whole_files = files.clone();
    let depth = if server == Server::Unruly { 12 } else { 1 };
    set.lend(1, |mut parts| {
        let verifying = Verifying {
            payload: payload.clone(),
            first_version: u32::MAX - 999,
            streams: 1,
            journal: None,
            is_hard_mount: false,
        };
        let traffic = Traffic::new(&workload, &export, parts.remove(0), seed);
        let mut source = StampedTraffic::new(traffic, 1, Some(verifying));
        // A call is run at one time, and answered at a later one.
        let (mut unrun, mut unanswered, mut reads) = (Vec::new(), Vec::new(), Reads::default());
        for serial in 100u32..3000 {
            while unrun.len() + unanswered.len() < depth
                && let Next::Call { ticket, .. } = source.next(0)
            {
                unrun.push(ticket);
            }
            if !unrun.is_empty() && rng.random_bool(0.5) {
                let ticket = unrun.swap_remove(rng.random_range(0..unrun.len()));
                let (mut read, luck) = (Vec::new(), rng.random_range(0..20));
                let mut at_end = false;
                let outcome: CallResult<'_, Decoded> = match source
                    .request(&ticket, &mut Default::default())
                {
                    Request::Write { .. } | Request::Resize { .. }
                        if server == Server::Unruly && luck == 0 =>
                    {
                        Err(CallError::NO_REPLY)
                    }
                    Request::Write { file, offset, mut bytes, .. } => {
                        bytes /= if server == Server::Unruly && luck == 1 { 2 } else { 1 };
                        let (stamp, end) = (source.stamp(&ticket), offset + u64::from(bytes));
                        let is_lost = server != Server::Unruly && luck == 0;
                        for (files, is_lost) in [(&mut files, is_lost), (&mut whole_files, false)] {
                            let data = files.get_mut(file).unwrap();
                            if !(is_lost && server == Server::LosesGrowth) {
                                data.resize(data.len().max(end as usize), 0);
                            }
                            if !is_lost {
                                payload.fill(
                                    &mut data[offset as usize..end as usize],
                                    offset,
                                    stamp.content_key.unwrap(),
                                    stamp.version,
                                );
                            }
                        }
                        Ok(Response::Write { bytes, stable: true, verifier: 0 })
                    }
                    Request::Read { file, offset, mut bytes } => {
                        bytes /= if server == Server::Unruly && luck == 1 { 2 } else { 1 };
                        read.extend(files[file].iter().skip(offset as usize).take(bytes as usize));
                        at_end = offset as usize + read.len() >= files[file].len();
                        let whole = whole_files[file].iter().skip(offset as usize);
                        reads.wrong += u64::from(!whole.take(bytes as usize).eq(&read));
                        Ok(Response::Read { bytes: read.len() as u32 })
                    }
                    Request::Resize { file, size_bytes } => {
                        for files in [&mut files, &mut whole_files] {
                            files.get_mut(file).unwrap().resize(size_bytes as usize, 0);
                        }
                        Ok(Response::Done)
                    }
                    Request::Create { .. } => {
                        read.extend(serial.to_be_bytes());
                        files.insert(read.clone(), Vec::new());
                        whole_files.insert(read.clone(), Vec::new());
                        Ok(Response::Object { handle: None, attrs: None })
                    }
                    _ => Ok(Response::Done),
                };
                unanswered.push((ticket, outcome, read, at_end));
            } else if !unanswered.is_empty() {
                let (ticket, outcome, read, at_end) =
                    unanswered.swap_remove(rng.random_range(0..unanswered.len()));
                let outcome = match outcome {
                    Ok(Response::Object { attrs, .. }) => {
                        Ok(Response::Object { handle: Some(&read[..]), attrs })
                    }
                    Ok(Response::Read { bytes }) => {
                        reads.with_zeros += u64::from(read.windows(8).any(|bytes| bytes == [0; 8]));
                        source.is_data_right(&ticket, ReadData { bytes: &read, at_end }, 0);
                        Ok(Response::Read { bytes })
                    }
                    Ok(Response::Write { bytes, stable, verifier }) => {
                        Ok(Response::Write { bytes, stable, verifier })
                    }
                    other => other.map(|_| Response::Done),
                };
                source.complete::<Decoded>(&ticket, outcome, 0);
            }
        }
        let Findings {
            wrong_reads: reported, first_wrong_reads: first, short_reads: short, ..
        } = source.take_findings().unwrap();
        let has_missing = first.iter().any(|read| read.bytes.damage == Damage::Missing);
        (Reads { reported, has_missing, short, ..reads }, Vec::new())
    })
}

#[test]
fn no_order_of_calls_and_no_short_or_failed_write_is_taken_for_corruption() {
    let outcomes: Vec<_> = (0..150).map(|seed| play(seed, Server::Unruly)).collect();
    assert_eq!(outcomes.iter().position(|reads| reads.reported > 0), None);
    assert!(outcomes.iter().map(|reads| reads.with_zeros).sum::<u64>() > 1000);
    assert!(outcomes.iter().map(|reads| reads.short).sum::<u64>() > 1000);
}

#[test]
fn a_write_that_the_server_loses_is_found() {
    for server in [Server::LosesWrites, Server::LosesGrowth] {
        let outcomes: Vec<_> = (0..40).map(|seed| play(seed, server)).collect();
        assert!(
            outcomes.iter().all(|reads| reads.reported <= reads.wrong && reads.short == 0),
            "{outcomes:?}"
        );
        let sum = |count: fn(&Reads) -> u64| outcomes.iter().map(count).sum::<u64>();
        // The rest are of single bytes, or of writes that another to their block has followed.
        let (reported, wrong) = (sum(|reads| reads.reported), sum(|reads| reads.wrong));
        assert!(reported * 2 > wrong, "{reported} of {wrong}");
        assert_eq!(outcomes.iter().any(|reads| reads.has_missing), server == Server::LosesGrowth);
    }
}

const SOLID: Demand = Demand { solid_bytes: usize::MAX, versions: None };

#[test]
fn every_flipped_bit_is_found_at_its_offset() {
    for (ratio, version) in [(3.0, 0), (3.0, 77), (1.0, u32::MAX)] {
        let payload = Payload::new(DataShape { compression_ratio: ratio, dedup_ratio: ratio }, 1);
        let mut data = vec![0; 9001];
        payload.fill(&mut data, 4093, 5, version);
        assert_eq!(payload.compare(&data, 4093, 5, &SOLID), None);
        for at in 0..data.len() {
            data[at] ^= 1 << (at % 8);
            let wrong = payload.compare(&data, 4093, 5, &SOLID).unwrap();
            assert_eq!((wrong.offset, wrong.count), (4093 + at as u64, 1));
            data[at] ^= 1 << (at % 8);
        }
    }
}

#[test]
fn the_kinds_of_damage_are_told_apart() {
    const OFFSET: u64 = 12_345;
    for compression_ratio in [1.0, 2.5, 100.0] {
        let payload = Payload::new(DataShape { compression_ratio, dedup_ratio: 1.0 }, 1);
        let written = |offset, key, version| {
            let mut data = vec![0; 16_384];
            payload.fill(&mut data, offset, key, version);
            data
        };
        let versions = Versions { floor: 300, latest: 400, earlier_floor: Some(200), strays: &[7] };
        let demand = Demand { versions: Some(versions), ..SOLID };
        let damage = |data: &[u8]| Some(payload.compare(data, OFFSET, 5, &demand)?.damage);
        let own = [300, 400, 7, 200, 299, 199, 0, 401].map(|it| damage(&written(OFFSET, 5, it)));
        let (lost, old) = (Some(Damage::NotOverwritten), Some(Damage::Stale));
        assert_eq!(own, [None, None, None, lost, lost, old, old, old], "{compression_ratio}");
        let torn = [&written(OFFSET, 5, 300)[..8192], &written(OFFSET, 5, 200)[8192..]].concat();
        assert_eq!(damage(&torn), Some(Damage::Torn));
        assert_eq!(damage(&[0; 16_384]), Some(Damage::Zeroed));
        assert_eq!(damage(&[0x11; 16_384]), Some(Damage::Changed));
        for elsewhere in
            [written(OFFSET + 4096, 5, 300), written(OFFSET + 1, 5, 300), written(OFFSET, 6, 300)]
        {
            // Too little of the most compressible data is left to tell where it belongs.
            let known = if compression_ratio < 50.0 { Damage::Misplaced } else { Damage::Changed };
            assert_eq!(damage(&elsewhere), Some(known), "{compression_ratio}");
        }
    }
}

#[test]
fn every_version_compresses_as_was_asked() {
    let payload = Payload::new(DataShape { compression_ratio: 3.0, dedup_ratio: 1.0 }, 1);
    for version in [0, 1, 0xdead_beef] {
        let mut data = vec![0; 1 << 20];
        payload.fill(&mut data, 0, 5, version);
        let ratio = data.len() as f64 / zstd::encode_all(&data[..], 3).unwrap().len() as f64;
        assert!((ratio / 3.0 - 1.0).abs() < 0.05, "{version}: {ratio}");
    }
}

/// A later release must find a verified set, and expect the same bytes in it.
#[test]
fn a_verified_set_keeps_its_name_and_its_bytes() {
    let identity =
        SetIdentity { blend_part: Some("a"), stamping: Stamping { users: 3, ..VERIFIED } };
    let stem = identity.stem("set-data-0123456789abcdef");
    let name = identity.name(&stem, &[], 0xabcd_ef12 << 32);
    assert_eq!(identity.name(&stem, std::slice::from_ref(&name), 0), name);
    let workload = Workload::preset("spec97").unwrap();
    let set = imagined_set(&workload, &Layout::new(&workload, Scale::Files(42)).unwrap());
    let shape = DataShape { compression_ratio: 2.0, dedup_ratio: 2.0 };
    let payload = Payload::new(shape, SetIdentity::data_seed(&name));
    let sums = [0, 0x1234_5678].map(|version| {
        let mut data = vec![0; 1 << 20];
        payload.fill(&mut data, 0, set.dirs[1].file_key(3), version);
        data.iter().fold(0u64, |sum, &byte| sum.wrapping_mul(31).wrapping_add(byte.into()))
    });
    assert_eq!(
        (&*name, sums),
        ("set-data-da7ac67c98abcdef", [10258432391780415928, 10197430613857866174])
    );
}
