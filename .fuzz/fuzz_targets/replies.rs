//! One message, read as the reply to each procedure of NFS, MOUNT and the portmapper.
#![no_main]

use wbgen::data::Op;
use wbgen::data::units::printable;
use wbgen::proto::nfs3::{MAX_HANDLE_BYTES, Page, Reply};
use wbgen::proto::xdr::Reader;
use wbgen::proto::{mount, portmap, rpc};
use wbgen::workload::fileset::Name;
use wbgen_fuzz::{conversation, sow};

libfuzzer_sys::fuzz_target!(
    init: sow("replies", conversation().into_iter().map(|(_, reply)| reply)),
    |input: &[u8]| {
        read(Reader::new(input));
        // A record that spans two reads keeps only its head.
        read(Reader::of_head(&input[..input.len() / 2], input.len()));
    }
);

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

fn check_handle(handle: &[u8]) {
    assert!((1..=MAX_HANDLE_BYTES).contains(&handle.len()));
}

fn check_name(name: &[u8]) {
    assert!(!printable(name).contains(char::is_control));
    assert!(Name::parse(name).is_none_or(|ours| ours.to_string().as_bytes() == name));
}
