//! Sources whose calls are not timed: single calls, surveys, builds and clean-ups.
//!
//! The engine sees them all as one type, and they see both protocol versions as one, so that
//! neither is compiled again for each of the other.

use super::request::{Page, Request};
use super::response::{Attrs, CallResult, Decoder, Listed, Response};
use super::source::{Next, Source};
use super::stamp::Stamp;
use crate::data::ReadData;
use crate::workload::fileset::NameText;

/// [`Source`] describes the methods.
pub trait UntimedSource {
    fn next(&mut self, now_ns: u64) -> Next<u32>;

    fn request(&self, ticket: u32) -> Request<'_>;

    fn stamp(&self, _ticket: u32) -> Stamp {
        Stamp::NONE
    }

    fn home(&self, _ticket: u32) -> Option<u16> {
        None
    }

    /// Whether the data of its READs must go to [`UntimedSource::take_data`].
    fn reads(&self) -> bool {
        false
    }

    fn take_data(&mut self, _ticket: u32, _data: ReadData<'_>) {}

    fn repeated(&mut self, ticket: u32);

    fn complete(&mut self, ticket: u32, outcome: CallResult<'_, Decoded>, now_ns: u64) -> bool;
}

/// Attributes and listings that are the same for every protocol version.
#[derive(Clone, Copy, Debug)]
pub struct Decoded;

#[derive(Debug)]
pub struct Listing<'a> {
    entries: Vec<ListingEntry<'a>>,
    is_last_page: bool,
    next_page: Option<Page>,
}

/// A name, a handle and attributes.
type ListingEntry<'a> = (&'a [u8], Option<&'a [u8]>, Option<Attrs>);

impl<'a> Listing<'a> {
    fn decode<D: Decoder>(listing: D::Listing<'a>, page: Page) -> Listing<'a> {
        let entry =
            |Listed { name, handle, attrs }: Listed<'a, D>| (name, handle, attrs.map(D::attrs));
        Listing {
            entries: D::entries(listing).map(entry).collect(),
            is_last_page: D::is_last_page(listing),
            next_page: D::next_page(listing, page),
        }
    }
}

impl Source for &mut (dyn UntimedSource + '_) {
    type Ticket = u32;
    const IS_TIMED: bool = false;

    fn next(&mut self, now_ns: u64) -> Next<u32> {
        (**self).next(now_ns)
    }

    fn request<'a>(&'a self, &ticket: &u32, _: &'a mut [NameText; 2]) -> Request<'a> {
        (**self).request(ticket)
    }

    fn stamp(&self, &ticket: &u32) -> Stamp {
        (**self).stamp(ticket)
    }

    fn home(&self, &ticket: &u32) -> Option<u16> {
        (**self).home(ticket)
    }

    fn checks_data(&self) -> bool {
        (**self).reads()
    }

    fn is_data_right(&mut self, &ticket: &u32, data: ReadData<'_>, _: usize) -> bool {
        (**self).take_data(ticket, data);
        true
    }

    fn repeated(&mut self, &ticket: &u32) {
        (**self).repeated(ticket);
    }

    fn complete<D: Decoder>(
        &mut self,
        &ticket: &u32,
        outcome: CallResult<'_, D>,
        now_ns: u64,
    ) -> bool {
        let listing = match (outcome, (**self).request(ticket)) {
            (Ok(Response::Listing(listing)), Request::List { page, .. }) => {
                Some(Listing::decode::<D>(listing, page))
            }
            _ => None,
        };
        let decoded = outcome.map(|response| match response {
            Response::Done => Response::Done,
            Response::Listing(_) => listing.as_ref().map_or(Response::Done, Response::Listing),
            Response::Attrs(attrs) => Response::Attrs(attrs.map(D::attrs)),
            Response::Object { handle, attrs } => {
                Response::Object { handle, attrs: attrs.map(D::attrs) }
            }
            Response::Read { bytes } => Response::Read { bytes },
            Response::Write { bytes, stable, verifier } => {
                Response::Write { bytes, stable, verifier }
            }
            Response::Commit { verifier } => Response::Commit { verifier },
            Response::Rights(rights) => Response::Rights(rights),
            Response::Space(space) => Response::Space(space),
            Response::Limits(limits) => Response::Limits(limits),
        });
        (**self).complete(ticket, decoded, now_ns)
    }
}

impl Decoder for Decoded {
    type Attrs<'a> = Attrs;
    type Listing<'a> = &'a Listing<'a>;

    fn attrs(attrs: Self::Attrs<'_>) -> Attrs {
        attrs
    }

    fn entries<'a>(listing: Self::Listing<'a>) -> impl Iterator<Item = Listed<'a, Self>> {
        listing.entries.iter().map(|&(name, handle, attrs)| Listed { name, handle, attrs })
    }

    fn is_last_page(listing: Self::Listing<'_>) -> bool {
        listing.is_last_page
    }

    fn next_page(listing: Self::Listing<'_>, _this: Page) -> Option<Page> {
        listing.next_page
    }
}
