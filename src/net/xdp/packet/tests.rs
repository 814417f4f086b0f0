use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::checksum::Sum;
use super::*;

fn path(mtu: usize) -> Path {
    Path {
        source_mac: [2, 0, 0, 0, 0, 1],
        next_hop: [2, 0, 0, 0, 0, 2],
        source: "192.0.2.1:700".parse().unwrap(),
        destination: "192.0.2.2:2049".parse().unwrap(),
        mtu,
    }
}

fn message(bytes: usize, salt: u8) -> Vec<u8> {
    (0..bytes).map(|i| (i % 251) as u8 ^ salt).collect()
}

fn frames(mtu: usize, message: &[u8], id: u16) -> Vec<Vec<u8>> {
    let write = |index| {
        let mut room = vec![0xee; ETHERNET_BYTES + mtu];
        let length = path(mtu).write_frame(&mut room, message, id, index);
        room[..length].to_vec()
    };
    (0..path(mtu).frames_for(message.len())).map(write).collect()
}

fn receive(reassembler: &mut Reassembler, frame: &[u8], now_ns: u64) -> Option<Vec<u8>> {
    let mut packet = Packet::parse(frame)?;
    if packet.is_fragment() {
        packet = reassembler.add(&packet, now_ns)?;
    }
    Some(packet.datagram(Unfinished::Refuse)?.message.to_vec())
}

fn receive_all<'a>(frames: impl IntoIterator<Item = &'a Vec<u8>>) -> Vec<Vec<u8>> {
    let mut reassembler = Reassembler::new(4);
    frames.into_iter().filter_map(|frame| receive(&mut reassembler, frame, 0)).collect()
}

#[test]
fn the_sum_matches_the_example_in_rfc_1071() {
    let bytes = [0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7];
    assert_eq!(Sum::default().plus(&bytes).folded(), [0xdd, 0xf2]);
}

#[test]
fn lengths_around_each_boundary_arrive_whole() {
    for bytes in (0..3).chain(1470..1476).chain(2950..2956).chain([MAX_MESSAGE_BYTES]) {
        let sent = message(bytes, 1);
        assert_eq!(receive_all(&frames(1500, &sent, 1)), [sent]);
    }
    assert_eq!([1472, 1473, 2952, 2953].map(|bytes| path(1500).frames_for(bytes)), [1, 2, 2, 3]);
}

#[test]
fn framing_in_place_gives_the_same_frame_and_padding_is_ignored() {
    let mut frame = [vec![0xee; HEADER_BYTES], message(5, 0)].concat();
    path(1500).frame_in_place(&mut frame, 9);
    assert_eq!(frames(1500, &message(5, 0), 9), [frame.clone()]);
    frame.resize(60, 0xee);
    assert_eq!(receive_all([&frame]), [message(5, 0)]);
}

#[test]
fn a_checksum_is_never_sent_as_zero() {
    let field = |word: u16| frames(68, &word.to_be_bytes(), 0)[0][40..42].to_vec();
    assert!((0..=u16::MAX).all(|word| field(word) != [0, 0]));
}

#[test]
fn an_unfinished_checksum_passes_only_where_allowed() {
    let mut frame = frames(1500, &message(100, 0), 0).remove(0);
    let Path { source, destination, .. } = path(1500);
    frame[40..42]
        .copy_from_slice(&Sum::of_pseudo_header(*source.ip(), *destination.ip(), 108).folded());
    let packet = Packet::parse(&frame).unwrap();
    assert!(packet.datagram(Unfinished::Accept).is_some());
    assert!(packet.datagram(Unfinished::Refuse).is_none());
}

#[test]
fn fragments_expire() {
    let parts = frames(1500, &message(2000, 0), 1);
    for (wait_ns, completes) in [(0, true), (1, false)] {
        let mut reassembler = Reassembler::new(1);
        receive(&mut reassembler, &parts[0], 7);
        let whole = receive(&mut reassembler, &parts[1], 7 + Reassembler::LIFETIME_NS + wait_ns);
        assert_eq!(whole.is_some(), completes);
    }
}

#[test]
fn the_oldest_datagram_makes_room_and_is_counted() {
    let parts = [0, 1, 2].map(|id| frames(1500, &message(2000, id as u8), id));
    let mut reassembler = Reassembler::new(2);
    for (now_ns, parts) in (0..).zip(&parts) {
        receive(&mut reassembler, &parts[0], now_ns);
    }
    assert_eq!(reassembler.evicted(), 1);
    let completed = [2, 1, 0].map(|id| receive(&mut reassembler, &parts[id][1], 5).is_some());
    assert_eq!(completed, [true, true, false]);
}

#[test]
fn a_reused_id_replaces_the_remains_of_a_lost_datagram() {
    let (old, new) = (frames(1500, &message(9000, 1), 5), frames(1500, &message(4000, 2), 5));
    assert_eq!(receive_all(old[..4].iter().chain(&new)), [message(4000, 2)]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn shuffled_interleaved_and_repeated_fragments_give_each_message(
        mtu in 68..3800usize,
        lengths in vec(0..20_000usize, 1..3),
        order in vec(any::<u16>(), 97),
    ) {
        let sent: Vec<_> = (0..).zip(lengths).map(|(id, bytes)| message(bytes, id)).collect();
        let parts: Vec<_> = (0..).zip(&sent).flat_map(|(id, m)| frames(mtu, m, id)).collect();
        let mut wire: Vec<_> = parts.iter().chain(parts.iter().step_by(3)).enumerate().collect();
        wire.sort_by_key(|(place, _)| order[place % order.len()]);
        let got = receive_all(wire.into_iter().map(|(_, frame)| frame));
        prop_assert!(sent.iter().all(|m| got.contains(m)) && got.iter().all(|m| sent.contains(m)));
    }

    #[test]
    fn a_flipped_bit_or_a_cut_never_passes(bytes in 0..5000usize, pick: usize, bit in 0..8u8) {
        let whole = frames(1500, &message(bytes, 0), 1);
        let index = pick % whole.len();
        let place = ETHERNET_BYTES + pick / 7 % (whole[index].len() - ETHERNET_BYTES);
        let (mut flipped, mut cut) = (whole.clone(), whole);
        flipped[index][place] ^= 1 << bit;
        cut[index].truncate(place);
        prop_assert!(receive_all(&flipped).is_empty() && receive_all(&cut).is_empty());
    }

    /// Each byte tells its own offset, so one that no fragment brought would show.
    #[test]
    fn overlapping_fragments_never_leave_a_hole(
        pieces in vec((prop_oneof![9 => 0..6usize, 1 => 8185..8192usize], 0..40usize, any::<bool>()), 0..200),
    ) {
        let truth: Vec<u8> = (0..66_000).map(|i| 1 + (i % 250) as u8).collect();
        let frame = frames(1500, &[], 0).remove(0);
        let template = Packet::parse(&frame).unwrap();
        let mut reassembler = Reassembler::new(1);
        for (unit, bytes, more_follow) in pieces {
            let bytes = if more_follow && bytes % 5 != 0 { bytes / 8 * 8 } else { bytes };
            let payload = &truth[unit * 8..][..bytes];
            let piece = Packet { offset_bytes: unit * 8, more_follow, payload, ..template };
            if let Some(whole) = reassembler.add(&piece, 0) {
                prop_assert_eq!(whole.payload, &truth[..whole.payload.len()]);
                reassembler = Reassembler::new(1);
            }
        }
    }
}
