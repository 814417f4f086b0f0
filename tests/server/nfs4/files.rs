//! Names, attributes and stateids.

use wbgen::data::Opcode;
use wbgen::proto::nfs3::Page;
use wbgen::proto::nfs4::{Bitmap, Call, Done, NewObject, SetAttrs, Stateid, Status};
use wbgen::testing::faulty_server::Faults;

use super::client::*;
use crate::client::{Handle, at};

const OPEN: u32 = Opcode::Open as u32;

fn make(client: &mut Client, name: &str, object: NewObject<'_>) -> Handle {
    let (root, attrs) = (client.root.clone(), SetAttrs::default());
    client
        .call(Call::Create { entry: at(&root, name), object, attrs })
        .unwrap()
        .handle
        .unwrap()
        .into()
}

#[test]
fn any_path_leads_to_the_root_of_version_3() {
    let mut client = Client::ready(Faults::default());
    let root = client.root.clone();
    let dir = make(&mut client, "d", NewObject::Directory);
    for path in ["/", "/export", "/any/path/at/all", "/d"] {
        assert_eq!(client.walk(path).as_ref(), Ok(&root), "{path}");
    }
    assert_eq!(client.error(Call::Lookup(at(&root, "export"))), Some(Status::NOENT));
    assert_eq!(client.call(Call::Lookup(at(&root, "d"))).unwrap().handle, Some(&dir[..]));
    assert_eq!(client.server.core().walk()[0].handle[..], dir);
    let lookupp = words(&[16]);
    assert!(client.raw(&[putfh(&dir), lookupp.clone()]).is_ok());
    assert_eq!(client.raw(&[putfh(&dir), lookupp.clone(), lookupp]), Err(Status::NOENT));
}

#[test]
fn names_are_made_moved_and_removed() {
    let mut client = Client::ready(Faults::default());
    let (root, file) = (&client.root.clone(), &client.create("f").unwrap().0);
    let dir = &make(&mut client, "d", NewObject::Directory);
    let link = &make(&mut client, "s", NewObject::Symlink { target: b"f" });
    let fifo = &make(&mut client, "p", NewObject::Fifo);
    assert_eq!(client.create("f").err(), Some(Status::EXIST));
    let opener = client.opener(false);
    for (call, error) in [
        (Call::Link { file, entry: at(dir, "g") }, None),
        (Call::Link { file: dir, entry: at(root, "e") }, Some(Status::ISDIR)),
        (Call::Remove(at(root, "d")), Some(Status::NOTEMPTY)),
        (Call::Rename { from: at(root, "f"), to: at(root, "d") }, Some(Status::EXIST)),
        (Call::Rename { from: at(dir, "g"), to: at(root, "h") }, None),
        (Call::Open { file: dir, opener }, Some(Status::ISDIR)),
        (Call::Open { file: link, opener }, Some(Status::SYMLINK)),
        (Call::Open { file: fifo, opener }, Some(Status::WRONG_TYPE)),
        (Call::Lookup(at(dir, "..")), Some(Status::BADNAME)),
        (Call::Lookup(at(dir, "")), Some(Status::INVAL)),
        (Call::Lookup(at(file, "x")), Some(Status::NOTDIR)),
        (Call::Readlink(link), None),
        (Call::Commit(file), None),
        (Call::Access { object: file, rights: 63 }, None),
        (Call::Remove(at(root, "d")), None),
        (Call::Lookup(at(dir, "g")), Some(Status::STALE)),
    ] {
        assert_eq!(client.error(call), error, "{call:?}");
    }
    let found = client.server.core().walk();
    let names = found.iter().map(|it| (it.path.as_str(), it.links));
    assert!(names.eq([("f", 2), ("h", 2), ("p", 1), ("s", 1)]));
}

#[test]
fn a_saved_handle_goes_stale_within_its_compound() {
    let mut client = Client::ready(Faults::default());
    let (root, file) = (client.root.clone(), client.create("f").unwrap().0);
    let remove = with_opaque(&[Opcode::Remove as u32], b"f");
    let link = with_opaque(&[Opcode::Link as u32], b"g");
    let save = words(&[Opcode::Savefh as u32]);
    assert_eq!(client.raw(&[putfh(&file), save, putfh(&root), remove, link]), Err(Status::STALE));
}

#[test]
fn attributes_come_by_bitmap() {
    let mut client = Client::ready(Faults::default());
    let object = &client.create("f").unwrap().0;
    let attrs = SetAttrs { size_bytes: Some(77), mode: Some(0o600), touches: true };
    client.call(Call::Setattr { object, attrs }).unwrap();
    let readable = Bitmap([!0, !(1 << 16 | 1 << 22), !0]);
    let all =
        client.call(Call::Getattr { object, attrs: readable }).unwrap().attrs.unwrap().values();
    assert_eq!((all.size_bytes, all.lease_s, all.handle), (Some(77), Some(90), Some(&object[..])));
    assert_eq!((all.max_read_bytes, all.total_bytes), (Some(1 << 20), Some(1 << 60)));
    assert_eq!(Bitmap::NAMES_PLUS.within(all.supported.unwrap()), Bitmap::NAMES_PLUS);

    let set = |bitmap: [u32; 2], value: &[u8]| {
        with_opaque(&[Opcode::Setattr as u32, 0, 0, 0, 0, 2, bitmap[0], bitmap[1]], value)
    };
    for (operation, outcome) in [
        (set([0, 1 << 4], &with_opaque(&[], b"1234")), Ok(1 << 4)),
        (set([0, 1 << 4], &with_opaque(&[], b"me@here")), Err(Status::BADOWNER)),
        (set([1 << 12, 0], &[0; 4]), Err(Status::ATTRNOTSUPP)),
        (set([1 << 1, 0], &[0; 4]), Err(Status::INVAL)),
        (set([0, 1 << 1], &[]), Err(Status::BADXDR)),
    ] {
        assert_eq!(client.raw(&[putfh(object), operation]), outcome);
    }
    assert_eq!(client.server.core().walk()[0].uid, 1234);
}

#[test]
fn two_changes_at_one_instant_differ_in_the_change_attribute() {
    let mut client = Client::ready(Faults::default());
    let (file, stateid) = client.create("f").unwrap();
    let [first, second] = [(); 2].map(|()| {
        client.call(write(&file, stateid, 1)).unwrap();
        client.raw(&[putfh(&file), words(&[Opcode::Getattr as u32, 1, 1 << 3])]).unwrap()
    });
    assert!(first < second);
}

#[test]
fn a_listing_comes_in_pages() {
    let mut client = Client::ready(Faults::default());
    let names: Vec<_> = (0..100).map(|n| n.to_string().into_bytes()).collect();
    (0..100).for_each(|n| drop(client.create(&n.to_string()).unwrap()));
    let dir = &client.root.clone();
    for plus in [false, true] {
        let (mut listed, mut next) = (Vec::new(), Some(Page { max_bytes: 600, ..Page::default() }));
        while let Some(page) = next {
            let result = client.call(Call::Readdir { dir, page, plus }).unwrap().result;
            let Some(Done::Readdir(listing)) = result else { panic!("{result:?}") };
            listed.extend(listing.entries().map(|entry| entry.name.to_vec()));
            next = listing.next_page(page);
            assert!(client.reply.len() <= 600 + 96);
        }
        assert_eq!(listed, names);
    }
    let page = Page { max_bytes: 40, ..Page::default() };
    assert_eq!(client.error(Call::Readdir { dir, page, plus: true }), Some(Status::TOOSMALL));
}

#[test]
fn a_stateid_serves_one_client_one_file_and_its_access_until_it_is_closed() {
    let mut client = Client::ready(Faults::default());
    let [(file, first), (_, other)] = &["f", "g"].map(|name| client.create(name).unwrap());
    client.call(Call::Close { file, stateid: *first }).unwrap();
    let stateid = client.open(file, false).unwrap();
    assert_eq!(client.error(read(file, *first)), Some(Status::BAD_STATEID));
    assert_eq!(client.error(read(file, *other)), Some(Status::BAD_STATEID));
    assert_eq!(client.error(write(file, stateid, 9)), Some(Status::OPENMODE));
    client.call(write(file, Stateid::ANONYMOUS, 5)).unwrap();
    assert_eq!(
        client.call(read(file, stateid)).unwrap().result,
        Some(Done::Read { bytes: 5, at_end: true })
    );
    assert_eq!(client.open(file, true), Ok(stateid));
    client.call(write(file, stateid, 9)).unwrap();

    let of = |head: &[u32], rest: &[u32]| [words(head), stateid.0.to_vec(), words(rest)].concat();
    let test = |seqid| of(&[55, 1, seqid], &[]);
    let tested = [0, 1, 2, 3].map(|seqid| client.raw(&[test(seqid)]).map(Status).unwrap());
    assert_eq!(tested, [Status(0), Status::OLD_STATEID, Status(0), Status::BAD_STATEID]);
    assert_eq!(client.raw(&[of(&[45, 0], &[])]), Err(Status::LOCKS_HELD));
    client.raw(&[putfh(file), of(&[21, 0], &[0, 1, 0])]).unwrap();
    assert_eq!(client.raw(&[putfh(file), of(&[21, 0], &[0, 3, 0])]), Err(Status::INVAL));
    assert_eq!(client.error(write(file, stateid, 9)), Some(Status::OPENMODE));

    client.start(b"two", 1);
    assert_eq!(client.error(read(file, stateid)), Some(Status::BAD_STATEID));
    assert_eq!(client.server.client_faults().bad_stateids, 3);
}

#[test]
fn open_creates_in_every_mode() {
    let mut client = Client::ready(Faults::default());
    let root = client.root.clone();
    let mut open = |access, deny, how: &[u32]| {
        let open =
            [words(&[OPEN, 0, access, deny, 0, 0, 0, 1]), words(how), with_opaque(&[0], b"f")];
        client.raw(&[putfh(&root), open.concat()])
    };
    // With a verifier, attributes, and no wish for a delegation: the reply ends in DELEGATE_NONE.
    assert_eq!(open(3, 0, &[3, 5, 6, 1, 1 << 4, 8, 0, 99]), Ok(0));
    assert_eq!(open(3, 0, &[2, 5, 6]), Ok(0));
    assert_eq!(open(3, 0, &[2, 5, 7]), Err(Status::EXIST));
    assert_eq!(open(3, 0, &[1, 0, 0]), Err(Status::EXIST));
    assert_eq!(open(0x103, 0, &[0, 1, 1 << 4, 8, 0, 5]), Ok(3), "NONE_EXT, with its reason");
    assert_eq!(open(0, 0, &[0, 0, 0]), Err(Status::INVAL));
    assert_eq!(open(3, 2, &[0, 0, 0]), Err(Status::NOTSUPP));
    assert_eq!((client.server.core().walk()[0].size_bytes, client.held().opens), (99, 1));

    let (opener, attrs) =
        (client.opener(true), SetAttrs { size_bytes: Some(0), ..SetAttrs::default() });
    client.call(Call::OpenNew { entry: at(&root, "f"), opener, guarded: false, attrs }).unwrap();
    assert_eq!((client.server.core().walk()[0].size_bytes, client.held().opens), (0, 2));

    let by_name = with_opaque(&[OPEN, 0, 1, 0, 0, 0, 0, 0, 0], b"f");
    let close_current = words(&[Opcode::Close as u32, 0, 1, 0, 0, 0]);
    client.raw(&[putfh(&root), by_name, close_current]).unwrap();
    assert_eq!(client.held().opens, 1);
}
