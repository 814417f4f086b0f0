//! A device and a grant, or a callback. Whatever layout is accepted, each byte has one data file.

use wbgen::engine::nfs4::{Context, Devices, Lack, Segment};
use wbgen::proto::nfs4::Status;
use wbgen::proto::nfs4::callback::{CB_LAYOUTRECALL, CB_SEQUENCE, Callback, MAX_REPLY_BYTES};
use wbgen::proto::nfs4::layout::Grant;
use wbgen::proto::xdr::{Put, Reader};
use wbgen::workload::fileset::Handle;

use super::inputs::{joined, pieces};

fn words(words: &[&[u32]]) -> Vec<u8> {
    words.concat().into_iter().flat_map(u32::to_be_bytes).collect()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut server = words(&[&[1]]);
    server.opaque(b"tcp");
    server.opaque(b"192.0.2.1.8.1");
    let pair = |kind: u32, device: Vec<u8>, layout: Vec<u8>| {
        let mut results = [words(&[&[kind]]), words(&[&[0; 5], &[1, 0, 0, !0, !0, 2, kind]])];
        results[0].opaque(&device);
        results[1].opaque(&layout);
        joined(&results)
    };
    let stripe = [[0; 9], [1, 4, 7, 1, 0x3100_0000, 1, 0x3200_0000, 0, 0]].concat();
    let stripe = &stripe[..16];
    let recall = [CB_LAYOUTRECALL, 1, 3, 0, 1, 4, 7, 0, 0, 0, 0, 1, 2, 3, 4];
    vec![
        pair(
            1,
            [words(&[&[2, 0, 0, 1]]), server.clone()].concat(),
            words(&[&[0; 4], &[4097, 1, 0, 0, 1, 4, 7]]),
        ),
        pair(
            4,
            [server, words(&[&[1, 3, 0, 8192, 8192, 0]])].concat(),
            words(&[&[0, 4096, 2, 2], stripe, stripe, &[2], stripe, stripe, &[0, 0]]),
        ),
        joined(&[words(&[
            &[1, 0, 2, 9, 1, 1, 0, 0, 0, 0],
            &[0, 1, 0, 2, CB_SEQUENCE],
            &[0; 9],
            &recall,
        ])]),
    ]
}

pub fn check(input: &[u8]) {
    _ = usable_segments(input);
    if let Some(Ok(callback)) = pieces(input).next().map(|it| Callback::read(Reader::new(it))) {
        let mut reply = Vec::new();
        callback.put_reply(&mut reply, Some(Err(Status::DELAY)));
        assert!(reply.len() <= MAX_REPLY_BYTES);
    }
}

fn usable_segments(input: &[u8]) -> Option<usize> {
    let mut parts = pieces(input);
    let (device, grant) = (parts.next()?, Grant::read(parts.next()?).ok()?);
    let (mut devices, file) = (Devices::default(), &Handle::new(b"file"));
    let usable = grant.segments.iter().filter(|granted| {
        loop {
            let (context, files) =
                (Context { devices: &devices, client: (0, 0), file, now_ns: 0 }, &mut Vec::new());
            let segment = match Segment::read(granted, &context, files) {
                Ok(segment) => segment,
                Err(Lack::Unusable(_)) => return false,
                Err(Lack::Device(id)) => {
                    devices.learn((0, 0, id), Ok(device), 1, 0);
                    continue;
                }
            };
            assert!(files.iter().all(|it| usize::from(it.server) < devices.servers.len()));
            assert!(segment.best_mirror < segment.mirrors && segment.max_read_bytes > 0);
            let offsets =
                [segment.offset, segment.offset / 2 + segment.end / 2, segment.end.wrapping_sub(1)];
            for offset in
                offsets.into_iter().filter(|it| (segment.offset..segment.end).contains(it))
            {
                let stretch = segment.stretch_at(offset, 10_000);
                assert!((1..=10_000).contains(&stretch.bytes) && stretch.offset <= offset);
                assert!((segment.mirrors - 1) * segment.stripes + stretch.stripe < files.len());
            }
            return true;
        }
    });
    Some(usable.count())
}

#[test]
fn the_seeds_reach_the_checks() {
    let seeds = seeds();
    assert_eq!([usable_segments(&seeds[0]), usable_segments(&seeds[1])], [Some(1); 2]);
    let callback = Callback::read(Reader::new(pieces(&seeds[2]).next().unwrap()));
    assert!(callback.unwrap().demand().is_some());
}
