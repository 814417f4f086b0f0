//! A source of one request, which keeps its outcome beyond the reply's bytes.

use super::outcome::{Attrs, CallError, Decoder, Listed, Outcome, Response};
use super::request::{Page, Request};
use super::source::{Next, Source};
use crate::workload::fileset::{Handle, NameText};

pub struct SingleCall<'a> {
    request: Request<'a>,
    is_taken: bool,
    /// Without its handle and its listing.
    outcome: Outcome<'static, Decoded>,
    handle: Option<Handle>,
    listing: Option<Listing>,
}

/// Attributes and listings that are the same for every protocol version.
#[derive(Clone, Copy, Debug)]
pub struct Decoded;

#[derive(Debug)]
pub struct Listing {
    entries: Vec<(Vec<u8>, Option<Handle>, Option<Attrs>)>,
    is_last_page: bool,
    next_page: Option<Page>,
}

impl<'a> SingleCall<'a> {
    pub fn new(request: Request<'a>) -> SingleCall<'a> {
        let outcome = Err(CallError::NO_REPLY);
        SingleCall { request, is_taken: false, outcome, handle: None, listing: None }
    }

    pub fn outcome(&self) -> Outcome<'_, Decoded> {
        match (self.outcome, &self.listing) {
            (_, Some(listing)) => Ok(Response::Listing(listing)),
            (Ok(Response::Object { attrs, .. }), _) => {
                Ok(Response::Object { handle: self.handle.as_deref(), attrs })
            }
            (outcome, _) => outcome.map(detached),
        }
    }

    fn keep_listing<D: Decoder>(&mut self, listing: D::Listing<'_>) {
        let Request::List { page, .. } = self.request else { return };
        let entry = |Listed { name, handle, attrs }: Listed<'_, D>| {
            (name.to_vec(), handle.map(Handle::new), attrs.map(D::attrs))
        };
        self.listing = Some(Listing {
            entries: D::entries(listing).map(entry).collect(),
            is_last_page: D::is_last_page(listing),
            next_page: D::next_page(listing, page),
        });
    }
}

fn detached<'a, D: Decoder>(response: Response<'_, D>) -> Response<'a, Decoded> {
    match response {
        Response::Done | Response::Listing(_) => Response::Done,
        Response::Attrs(attrs) => Response::Attrs(attrs.map(D::attrs)),
        Response::Object { attrs, .. } => {
            Response::Object { handle: None, attrs: attrs.map(D::attrs) }
        }
        Response::Read { bytes } => Response::Read { bytes },
        Response::Write { bytes, stable, verifier } => Response::Write { bytes, stable, verifier },
        Response::Commit { verifier } => Response::Commit { verifier },
        Response::Rights(rights) => Response::Rights(rights),
        Response::Space(space) => Response::Space(space),
        Response::Limits(limits) => Response::Limits(limits),
    }
}

impl Source for SingleCall<'_> {
    type Ticket = ();

    fn next(&mut self, _now_ns: u64) -> Next<()> {
        match std::mem::replace(&mut self.is_taken, true) {
            false => Next::Call { ticket: (), op: self.request.op() },
            true => Next::Done,
        }
    }

    fn request<'a>(&'a self, (): &(), _: &'a mut [NameText; 2]) -> Request<'a> {
        self.request
    }

    fn complete<D: Decoder>(&mut self, (): &(), outcome: Outcome<'_, D>, _now_ns: u64) -> bool {
        match outcome {
            Ok(Response::Listing(listing)) => self.keep_listing::<D>(listing),
            Ok(Response::Object { handle, .. }) => self.handle = handle.map(Handle::new),
            _ => {}
        }
        self.outcome = outcome.map(detached);
        outcome.is_ok()
    }
}

impl Decoder for Decoded {
    type Attrs<'a> = Attrs;
    type Listing<'a> = &'a Listing;

    fn attrs(attrs: Self::Attrs<'_>) -> Attrs {
        attrs
    }

    fn entries<'a>(listing: Self::Listing<'a>) -> impl Iterator<Item = Listed<'a, Self>> {
        let entries = listing.entries.iter();
        entries.map(|(name, handle, attrs)| Listed {
            name,
            handle: handle.as_deref(),
            attrs: *attrs,
        })
    }

    fn is_last_page(listing: Self::Listing<'_>) -> bool {
        listing.is_last_page
    }

    fn next_page(listing: Self::Listing<'_>, _this: Page) -> Option<Page> {
        listing.next_page
    }
}
