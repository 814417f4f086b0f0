//! Holds `src` to its design: modules keep to their rows, and no files import each other.

mod circles;
mod imports;
mod rows;
mod source;
