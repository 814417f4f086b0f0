//! One message, read as the reply to each procedure of NFS, MOUNT and the portmapper, and
//! to a COMPOUND.

use wbgen::data::units::printable;
use wbgen::data::{Op, PerOpcode};
use wbgen::proto::nfs3::{MAX_HANDLE_BYTES, Page, Reply};
use wbgen::proto::xdr::Reader;
use wbgen::proto::{mount, nfs4, portmap, rpc};
use wbgen::workload::fileset::Name;

use super::inputs::conversation;

pub fn seeds() -> Vec<Vec<u8>> {
    conversation().into_iter().map(|(_, reply)| reply).chain(of_linux()).collect()
}

pub fn check(input: &[u8]) {
    read(Reader::new(input));
    _ = nfs4::purpose_of(Reader::new(input));
    // A record that spans two reads keeps only its head.
    read(Reader::of_head(&input[..input.len() / 2], input.len()));
}

/// The replies of version 4.1 that the codec's tests have from Linux.
fn of_linux() -> impl Iterator<Item = Vec<u8>> {
    let lines = include_str!("../../codec/samples/linux-4.1.hex").lines();
    lines.filter_map(|line| line.split_once(' ')).map(|(_, hex)| {
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        (0..hex.len()).step_by(2).map(byte).collect()
    })
}

fn read(mut message: Reader) {
    if rpc::reply_xid(&mut message).is_err() {
        return;
    }
    for &op in Op::NFS3.iter() {
        match Reply::read(op, message) {
            Ok(Reply::Object { handle: Some(handle), .. }) => check_handle(handle),
            Ok(Reply::Read { bytes }) => assert!(bytes as usize <= message.remaining_bytes()),
            Ok(Reply::Listing(listing)) => {
                for entry in listing.entries() {
                    entry.handle.into_iter().for_each(check_handle);
                    check_name(entry.name);
                }
                assert!(listing.next_page(Page::default()).is_none_or(|page| page.cookie != 0));
            }
            _ => {}
        }
    }
    read_compound(message);
    for data in [Reply::read_data(message), nfs4::Reply::read_data(message)].into_iter().flatten() {
        assert!(data.bytes.len() < message.rest().len());
    }
    if rpc::reply_refusal(&mut message) != Ok(None) {
        return;
    }
    if let Ok(Ok(mounted)) = mount::mnt_result(&mut { message }) {
        check_handle(mounted.root);
    }
    let exports = mount::export_result(&mut { message }).unwrap_or_default();
    exports.iter().for_each(|export| check_name(export.path));
    assert_ne!(portmap::getport_result(&mut { message }), Ok(Some(0)));
    assert_ne!(portmap::getaddr_result(&mut { message }), Ok(Some(0)));
}

fn read_compound(message: Reader) {
    let check = |handle: &[u8]| assert!((1..=nfs4::MAX_HANDLE_BYTES).contains(&handle.len()));
    let mut answered = PerOpcode::default();
    let reply = nfs4::Reply::read(message, &mut answered);
    assert!(answered.values().sum::<u64>() <= message.rest().len() as u64 / 8);
    reply.handle.into_iter().chain(reply.attrs.and_then(|it| it.values().handle)).for_each(check);
    match reply.result {
        Some(nfs4::Done::Read { bytes, .. }) => {
            assert!(bytes as usize <= message.remaining_bytes())
        }
        Some(nfs4::Done::Readdir(listing)) => {
            for entry in listing.entries() {
                entry.attrs.values().handle.into_iter().for_each(check);
                check_name(entry.name);
            }
            assert!(listing.next_page(Page::default()).is_none_or(|page| page.cookie != 0));
        }
        _ => {}
    }
}

fn check_handle(handle: &[u8]) {
    assert!((1..=MAX_HANDLE_BYTES).contains(&handle.len()));
}

fn check_name(name: &[u8]) {
    assert!(!printable(name).contains(char::is_control));
    assert!(Name::parse(name).is_none_or(|ours| ours.to_string().as_bytes() == name));
}
