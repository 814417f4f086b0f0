//! The program's text.
//!
//! A UDP datagram for one of our ports goes to the socket of the queue that it arrived on; all else
//! goes on to the kernel. Only a datagram's first fragment has ports, so whichever fragment comes
//! first decides for all of them. If that is a later one, they all go to the kernel, which joins
//! them for whoever holds the port: for another program, or for us.
//!
//! That decision is kept for 250 ms by IP id. So another program loses a datagram only if it
//! arrives out of order, with the id of one of ours that lost a fragment within that time.

use std::os::fd::BorrowedFd;

use super::assembler::Size::{U8, U16, U32, U64};
use super::assembler::Test::{AnyBit, Differs, Equal, Greater};
use super::assembler::{Assembler, Instruction, Register, Size};
use crate::net::xdp::packet::{
    ETHERNET_BYTES, ETHERTYPE_IPV4, FRAGMENT_OFFSET, HEADER_BYTES, IP_BYTES, MORE_FRAGMENTS,
    PLAIN_IPV4, PROTOCOL_UDP, Reassembler, at,
};

pub struct Maps<'a> {
    pub flows: BorrowedFd<'a>,
    pub sockets: BorrowedFd<'a>,
    /// Source, destination and id to a fragmented datagram's entry.
    pub datagrams: BorrowedFd<'a>,
}

// A helper takes R1 to R5, spoils them, and answers in R0.
const R0: Register = Register(0);
const R1: Register = Register(1);
const R2: Register = Register(2);
const R3: Register = Register(3);
const R4: Register = Register(4);
const CONTEXT: Register = Register(6);
const FRAME: Register = Register(7);
/// 0 while the frame is the kernel's.
const STAMP: Register = Register(8);
/// The fragment's bytes, less the datagram's if it is the first: the sum over all of them is 0.
const BALANCE: Register = Register(9);
const STACK: Register = Register(10);

const DATA: (Register, i16) = (CONTEXT, 0);
const DATA_END: (Register, i16) = (CONTEXT, 4);
const QUEUE: (Register, i16) = (CONTEXT, 16);

// Places on the stack, and in an entry.
const KEY: i16 = -16;
const NEW_ENTRY: i16 = -40;
const ENTRY_STARTED_NS: i16 = 0;
const ENTRY_BALANCE: i16 = 8;
const ENTRY_STAMP: i16 = 16;

const MAP_LOOKUP: i32 = 1;
const MAP_UPDATE: i32 = 2;
const MAP_DELETE: i32 = 3;
const KTIME_GET_NS: i32 = 5;
const REDIRECT_MAP: i32 = 51;
const UPDATE_ANY: i32 = 0;
const UPDATE_IF_ABSENT: i32 = 1;
const XDP_PASS: i32 = 2;
const XDP_REDIRECT: i32 = 4;

pub fn assemble(maps: &Maps<'_>, max_frame_bytes: usize) -> Vec<Instruction> {
    let mut a = Assembler::default();
    a.set(CONTEXT, R1);
    a.load(U32, FRAME, DATA);
    pass_unless_udp(&mut a);
    a.set(STAMP, 0);
    a.load_big_endian_u16(BALANCE, field(at::IP_LENGTH));
    a.subtract(BALANCE, IP_BYTES as i32);
    jump_if_fragment_has(&mut a, FRAGMENT_OFFSET, "fragment");
    look_up_flow(&mut a, maps, max_frame_bytes);
    jump_if_fragment_has(&mut a, MORE_FRAGMENTS, "fragment");
    deliver(&mut a, maps);

    a.label("fragment");
    find_entry(&mut a, maps);
    follow_entry(&mut a, maps);
    deliver(&mut a, maps);

    a.label("pass");
    a.set(R0, XDP_PASS);
    a.label("exit");
    a.exit();
    a.finish()
}

fn pass_unless_udp(a: &mut Assembler) {
    pass_if_shorter_than(a, at::UDP);
    for (size, at, wanted) in [
        (U16, at::ETHERTYPE, i32::from(u16::from_ne_bytes(ETHERTYPE_IPV4))),
        (U8, at::IP_VERSION, PLAIN_IPV4.into()),
        (U8, at::PROTOCOL, PROTOCOL_UDP.into()),
    ] {
        a.load(size, R1, field(at));
        a.jump_if(R1, Differs, wanted, "pass");
    }
}

/// Sets `STAMP` if the port is ours and the frame is in one buffer that fits into one of ours.
fn look_up_flow(a: &mut Assembler, maps: &Maps<'_>, max_frame_bytes: usize) {
    pass_if_shorter_than(a, HEADER_BYTES);
    a.load_big_endian_u16(R1, field(at::UDP_LENGTH));
    a.subtract(BALANCE, R1);
    a.load_big_endian_u16(R1, field(at::IP_LENGTH));
    a.jump_if(R1, Greater, (max_frame_bytes - ETHERNET_BYTES) as i32, "looked up");
    a.add(R1, ETHERNET_BYTES as i32);
    a.set(R3, FRAME);
    a.add(R3, R1);
    a.load(U32, R2, DATA_END);
    a.jump_if(R3, Greater, R2, "looked up");
    make_key(a, &[(U32, at::DESTINATION_IP), (U16, at::DESTINATION_PORT)]);
    call_with_key(a, MAP_LOOKUP, maps.flows);
    a.jump_if(R0, Equal, 0, "looked up");
    a.load(U32, STAMP, (R0, 0));
    a.label("looked up");
}

/// Leaves the datagram's entry in R0. If it had no live one, this fragment's `STAMP` starts it.
fn find_entry(a: &mut Assembler, maps: &Maps<'_>) {
    make_key(a, &[(U32, at::SOURCE_IP), (U32, at::DESTINATION_IP), (U16, at::IP_ID)]);
    a.call(KTIME_GET_NS);
    a.store(U64, (STACK, NEW_ENTRY + ENTRY_STARTED_NS), R0);
    a.set(R0, 0);
    a.store(U64, (STACK, NEW_ENTRY + ENTRY_BALANCE), R0);
    a.store(U64, (STACK, NEW_ENTRY + ENTRY_STAMP), STAMP);
    call_with_key(a, MAP_LOOKUP, maps.datagrams);
    // Of two queues that race to start the entry, only one may win.
    a.set(R4, UPDATE_IF_ABSENT);
    a.jump_if(R0, Equal, 0, "start");
    a.load(U64, R1, (R0, ENTRY_STARTED_NS));
    a.add(R1, Reassembler::LIFETIME_NS as i32);
    a.load(U64, R2, (STACK, NEW_ENTRY + ENTRY_STARTED_NS));
    a.jump_if(R1, Greater, R2, "found");
    a.set(R4, UPDATE_ANY);
    a.label("start");
    a.set(R3, STACK);
    a.add(R3, i32::from(NEW_ENTRY));
    call_with_key(a, MAP_UPDATE, maps.datagrams);
    call_with_key(a, MAP_LOOKUP, maps.datagrams);
    a.jump_if(R0, Equal, 0, "pass");
    a.label("found");
}

/// Takes `STAMP` from the entry in R0, and removes the entry with the datagram's last bytes.
fn follow_entry(a: &mut Assembler, maps: &Maps<'_>) {
    // A first fragment overrules what an earlier datagram of ours with this id has left behind.
    jump_if_fragment_has(a, FRAGMENT_OFFSET, "follow");
    a.load(U64, R1, (R0, ENTRY_STAMP));
    a.jump_if(R1, Equal, 0, "follow");
    for place in [ENTRY_STARTED_NS, ENTRY_BALANCE, ENTRY_STAMP] {
        a.load(U64, R1, (STACK, NEW_ENTRY + place));
        a.store(U64, (R0, place), R1);
    }
    a.label("follow");
    a.load(U64, STAMP, (R0, ENTRY_STAMP));
    a.set(R1, BALANCE);
    a.fetch_add((R0, ENTRY_BALANCE), R1);
    a.add(R1, BALANCE);
    a.jump_if(R1, Differs, 0, "followed");
    call_with_key(a, MAP_DELETE, maps.datagrams);
    a.label("followed");
}

/// A frame on a queue that has no socket goes to the kernel, unstamped.
fn deliver(a: &mut Assembler, maps: &Maps<'_>) {
    a.jump_if(STAMP, Equal, 0, "pass");
    a.set_to_map(R1, maps.sockets);
    a.load(U32, R2, QUEUE);
    a.set(R3, XDP_PASS);
    a.call(REDIRECT_MAP);
    a.jump_if(R0, Differs, XDP_REDIRECT, "exit");
    a.store(U32, field(0), STAMP);
    a.exit();
}

fn pass_if_shorter_than(a: &mut Assembler, bytes: usize) {
    a.set(R1, FRAME);
    a.add(R1, bytes as i32);
    a.load(U32, R2, DATA_END);
    a.jump_if(R1, Greater, R2, "pass");
}

fn jump_if_fragment_has(a: &mut Assembler, bits: u16, label: &'static str) {
    a.load_big_endian_u16(R1, field(at::FRAGMENT));
    a.jump_if(R1, AnyBit, i32::from(bits), label);
}

/// Copies fields to `KEY`, each to four bytes of its own.
fn make_key(a: &mut Assembler, fields: &[(Size, usize)]) {
    a.set(R2, 0);
    for (place, &(size, at)) in (KEY..).step_by(4).zip(fields) {
        a.store(U32, (STACK, place), R2);
        a.load(size, R1, field(at));
        a.store(size, (STACK, place), R1);
    }
}

fn call_with_key(a: &mut Assembler, helper: i32, map: BorrowedFd<'_>) {
    a.set_to_map(R1, map);
    a.set(R2, STACK);
    a.add(R2, i32::from(KEY));
    a.call(helper);
}

fn field(at: usize) -> (Register, i16) {
    (FRAME, at as i16)
}
