//! Gives a protocol's `Status` its constants and their names.

macro_rules! statuses {
    ($prefix:literal: $($name:ident = $number:literal,)*) => {
        impl Status {
            $(pub const $name: Status = Status($number);)*

            pub fn name(self) -> &'static str {
                match self {
                    $(Status::$name => concat!($prefix, stringify!($name)),)*
                    _ => "an unknown NFS error",
                }
            }
        }
    };
}

pub(super) use statuses;
