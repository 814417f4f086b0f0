//! Results as a web page.

mod markup;
mod page;

pub use page::page;
