//! Reading a directory to its end, from servers that make it hard.

use super::TaskError;
use crate::workload::call::{
    CallError, CallResult, Decoder, ErrorKind, Listed, Page, Request, Response,
};

const MAX_RESTARTS: u8 = 4;

/// Where a listing stands. After a restart, entries come a second time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lister {
    page: Page,
    plus: bool,
    restarts: u8,
    pages: u32,
    /// A cookie from earlier on. Meeting it again means that the listing runs in a circle.
    landmark_cookie: u64,
}

impl Lister {
    /// With `plus`, entries carry handles and attributes if the server will give them.
    pub fn new(plus: bool, max_bytes: u32) -> Lister {
        let page = Page { max_bytes, ..Page::default() };
        Lister { page, plus, restarts: 0, pages: 0, landmark_cookie: 0 }
    }

    pub fn is_at_start(&self) -> bool {
        self.pages == 0
    }

    pub fn request<'a>(&self, dir: &'a [u8]) -> Request<'a> {
        Request::List { dir, page: self.page, plus: self.plus }
    }

    /// Reports a reply's entries, and says how to go on; `None` at the end.
    pub fn advance<'a, D: Decoder>(
        self,
        outcome: CallResult<'a, D>,
        on_entry: impl FnMut(Listed<'a, D>) -> Result<(), TaskError>,
    ) -> Result<Option<Lister>, TaskError> {
        let restarted =
            |plus| Lister { restarts: self.restarts + 1, ..Lister::new(plus, self.page.max_bytes) };
        let listing = match outcome {
            Ok(Response::Listing(listing)) => listing,
            Err(CallError {
                kind: ErrorKind::Unsupported | ErrorKind::UnknownOperation, ..
            }) if self.plus => return Ok(Some(restarted(false))),
            Err(CallError { kind: ErrorKind::StaleCookie, .. }) if self.restarts < MAX_RESTARTS => {
                return Ok(Some(restarted(self.plus)));
            }
            outcome => return Err(TaskError::unexpected(outcome)),
        };
        D::entries(listing).try_for_each(on_entry)?;
        if D::is_last_page(listing) {
            return Ok(None);
        }
        let page =
            D::next_page(listing, self.page).filter(|page| page.cookie != self.landmark_cookie);
        let (page, pages) = (page.ok_or(TaskError::NoProgress)?, self.pages.saturating_add(1));
        let landmark_cookie =
            if pages.is_power_of_two() { page.cookie } else { self.landmark_cookie };
        Ok(Some(Lister { page, pages, landmark_cookie, ..self }))
    }
}
