//! A series of Ethernet frames through parsing and IP reassembly.

use std::net::{Ipv4Addr, SocketAddrV4};

use wbgen::net::xdp::packet::{ETHERNET_BYTES, Packet, Path, Reassembler, Unfinished, at};

use super::inputs::{joined, pieces};

pub fn seeds() -> Vec<Vec<u8>> {
    [4, 100, 700].map(seed).into()
}

fn seed(message_bytes: usize) -> Vec<u8> {
    let host = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 2049);
    let path =
        Path { source_mac: [2; 6], next_hop: [4; 6], source: host, destination: host, mtu: 68 };
    let frame = |index| {
        let mut room = [0; 128];
        let length = path.write_frame(&mut room, &vec![7; message_bytes], 1, index);
        room[..length].to_vec()
    };
    joined(&(0..path.frames_for(message_bytes)).map(frame).collect::<Vec<_>>())
}

pub fn check(input: &[u8]) {
    let (mut reassembler, mut now_ns) = (Reassembler::new(2), 0);
    let frames: Vec<_> = pieces(input).map(with_header_checksum).collect();
    let mut seen = Vec::new();
    for packet in frames.iter().filter_map(|frame| Packet::parse(frame)) {
        now_ns += u64::from(packet.source_mac[0]) * 2_000_000;
        seen.push(packet);
        let whole =
            if packet.is_fragment() { reassembler.add(&packet, now_ns) } else { Some(packet) };
        let Some(whole) = whole else { continue };
        // No byte may be left over from another datagram.
        let mut is_known = vec![false; whole.payload.len()];
        let key = |packet: &Packet| (packet.source, packet.destination, packet.id);
        for part in seen.iter().filter(|part| key(part) == key(&whole)) {
            let range = part.offset_bytes..part.offset_bytes + part.payload.len();
            if whole.payload.get(range.clone()) == Some(part.payload) {
                is_known[range].fill(true);
            }
        }
        assert!(!is_known.contains(&false));
        let strict = whole.datagram(Unfinished::Refuse);
        assert!(strict.is_none() || strict == whole.datagram(Unfinished::Accept));
    }
}

/// Few mutations would get past the header's checksum by luck.
fn with_header_checksum(frame: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    if frame.len() >= at::UDP && frame[0] != 0 {
        frame[at::IP_CHECKSUM..at::SOURCE_IP].fill(0);
        let words = frame[ETHERNET_BYTES..at::UDP].as_chunks().0.iter();
        let sum: u32 = words.map(|word| u32::from(u16::from_be_bytes(*word))).sum();
        let checksum = !((sum % 0xffff) as u16);
        frame[at::IP_CHECKSUM..at::SOURCE_IP].copy_from_slice(&checksum.to_be_bytes());
    }
    frame
}
