//! Who makes a call, and what its data is.

/// What a call carries beside its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// It is added to the first user's uid.
    pub user: u32,
    /// Other users must be able to change what the call makes.
    pub is_shared: bool,
    /// With it, the data follows from the file, the offset and the version, and so can be checked.
    pub content_key: Option<u64>,
    pub version: u32,
}

impl Stamp {
    pub const NONE: Stamp = Stamp { user: 0, is_shared: false, content_key: None, version: 0 };

    /// Of every file, symlink and pipe that wbgen makes.
    #[inline]
    pub fn file_mode(self) -> u32 {
        if self.is_shared { 0o666 } else { 0o644 }
    }

    #[inline]
    pub fn dir_mode(self) -> u32 {
        if self.is_shared { 0o777 } else { 0o755 }
    }
}

/// How a file set's calls are stamped. It is part of the set's format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamping {
    pub users: u32,
    pub is_verified: bool,
}

impl Stamping {
    pub const NONE: Stamping = Stamping { users: 1, is_verified: false };

    /// For a call that makes or changes a file. Its owner makes it.
    #[inline]
    pub fn of_owner(self, file_key: u64) -> Stamp {
        let user = if self.users > 1 { (file_key % u64::from(self.users)) as u32 } else { 0 };
        Stamp { content_key: self.is_verified.then_some(file_key), ..self.of_user(user) }
    }

    #[inline]
    pub fn of_user(self, user: u32) -> Stamp {
        Stamp { user, is_shared: self.users > 1, ..Stamp::NONE }
    }
}
