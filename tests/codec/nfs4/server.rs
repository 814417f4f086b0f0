//! The built-in server's replies fit the definition, whatever it is asked.

use proptest::prelude::*;
use proptest::sample::Index;
use wbgen::proto::nfs3::{Entry, Page};
use wbgen::proto::nfs4::{
    self, Bitmap, Call, ClientId, ClientRole, Limits, LoneCall, NewObject, Opener, Sequence,
    SetAttrs, Stateid,
};
use wbgen::proto::rpc::{CallHeader, Credential};
use wbgen::server::{Core, CoreOptions};

use super::replies::assert_read_as_defined;
use super::shapes::Shapes;
use crate::hostile::{damage, peer};
use crate::seeded;
use crate::spec::Fields;

struct Session {
    core: Core,
    shapes: Shapes,
    client_id: u64,
    xid: u32,
}

impl Session {
    fn new(seed: u64) -> Session {
        let (core, shapes) = (Core::new(CoreOptions::default()), Shapes::new(seed));
        let mut it = Session { core, shapes, client_id: 0, xid: 0 };
        let given = it.alone(LoneCall::ExchangeId {
            role: ClientRole::WithoutPnfs,
            owner: b"test",
            verifier: 1,
        });
        it.client_id = given.number(".client_id");
        let client = ClientId { id: it.client_id, sequence: given.number(".sequence") as u32 };
        let (call_bytes, reply_bytes) = (1 << 16, 1 << 16);
        let limits =
            Limits { call_bytes, reply_bytes, cached_reply_bytes: 2048, operations: 16, slots: 4 };
        let made =
            it.alone(LoneCall::CreateSession { role: ClientRole::WithoutPnfs, client, limits });
        let session = made.strings(".session")[0].try_into().unwrap();
        it.shapes.sequence = Sequence { session, number: 0, slot: 0, highest_slot: 0 };
        it.call(Call::ReclaimComplete);
        it
    }

    fn reply_to(&mut self, args: &[u8]) -> Vec<u8> {
        let (mut call, mut reply) = (Vec::new(), Vec::new());
        self.xid += 1;
        CallHeader::new(nfs4::PROGRAM, &Credential::None).put(&mut call, self.xid, nfs4::COMPOUND);
        self.core.answer(0, peer(), &[&call, args].concat(), &mut reply);
        reply
    }

    #[track_caller]
    fn succeed(&mut self, args: &[u8]) -> Fields {
        let fields = assert_read_as_defined(&self.reply_to(args));
        assert_eq!(fields.number(".last_status"), 0, "{:?}", fields.words);
        fields
    }

    fn alone(&mut self, call: LoneCall<'_>) -> Fields {
        self.succeed(&self.shapes.lone_args(call))
    }

    #[track_caller]
    fn call(&mut self, call: Call<'_>) -> Fields {
        self.shapes.sequence.number += 1;
        self.succeed(&self.shapes.args(call))
    }
}

#[test]
fn every_success_is_written_as_defined() {
    for mut session in (0..20).map(Session::new) {
        let walked = session.call(Call::Walk { path: b"/" });
        let (dir, attrs) = (walked.strings(".handle")[0], SetAttrs::default());
        let at = |name: &'static str| Entry { dir, name: name.as_bytes() };
        let opener = Opener { owner: 0, client_id: session.client_id, writes: true };
        let made = session.call(Call::OpenNew { entry: at("f"), opener, guarded: true, attrs });
        let object = NewObject::Symlink { target: b"f" };
        let symlink = session.call(Call::Create { entry: at("s"), object, attrs });
        let file = made.strings(".handle")[0];
        let stateid = Stateid(made.strings(".opened.state")[0].try_into().unwrap());
        let page = Page { max_bytes: 4096, ..Page::default() };
        let changes = SetAttrs { size_bytes: Some(7), mode: Some(0o666), touches: true };
        let wanted = [Bitmap::FSSTAT, Bitmap::FSINFO, Bitmap::PATHCONF, Bitmap::CAPABILITIES];
        let getattrs = wanted.map(|attrs| Call::Getattr { object: dir, attrs });
        let others = [
            Call::Renew,
            Call::Lookup(at("f")),
            Call::Access { object: file, rights: 0x2d },
            Call::Readlink(symlink.strings(".handle")[0]),
            Call::Setattr { object: file, attrs: changes },
            Call::Write { file, stateid, offset: 0, bytes: 9, stable: false },
            Call::Read { file, stateid, offset: 0, bytes: 9 },
            Call::Commit(file),
            Call::Open { file, opener },
            Call::Close { file, stateid },
            Call::Create { entry: at("d"), object: NewObject::Directory, attrs },
            Call::Create { entry: at("p"), object: NewObject::Fifo, attrs },
            Call::Link { file, entry: at("l") },
            Call::Rename { from: at("l"), to: at("m") },
            Call::Readdir { dir, page, plus: false },
            Call::Readdir { dir, page, plus: true },
            Call::Remove(at("m")),
        ];
        getattrs.into_iter().chain(others).for_each(|call| _ = session.call(call));
        session.alone(LoneCall::DestroySession(session.shapes.sequence.session));
        session.alone(LoneCall::DestroyClientid(session.client_id));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn it_refuses_random_calls_as_defined_and_survives_damaged_ones(
        shape: Index,
        seed: u64,
        damage in damage(),
    ) {
        let mut session = Session::new(seed);
        session.shapes.aim_at(session.core.root_handle());
        for is_damaged in [false, true] {
            session.shapes.sequence.number += 1;
            let args = shape.get(&session.shapes.all_args()).clone();
            if is_damaged {
                prop_assert!(session.reply_to(&damage.done_to(args)).len() <= 1 << 16);
            } else {
                assert_read_as_defined(&session.reply_to(&args));
            }
        }
    }
}
