//! The names inside a file set. They are part of its format: `clean` removes no other.

use serde::{Deserialize, Serialize};

/// A letter and eight hexadecimal digits. A file that a load made or renamed has a dot and
/// eight more, so that no name is ever used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Name {
    Dir(u32),
    File {
        index: u32,
        generation: u32,
    },
    Symlink(u32),
    /// A file, link or node that exists to be removed or renamed.
    Spare(u32),
    SpareDir(u32),
    /// Never exists.
    Missing(u32),
    /// An empty file at the top of a verified set, whose number rises with each run on the set.
    Seal(u32),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct NameText([u8; 18]);

/// A name in the directory that has this handle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub dir: &'a [u8],
    pub name: &'a [u8],
}

#[inline]
fn hex(number: u32) -> [u8; 8] {
    std::array::from_fn(|at| b"0123456789abcdef"[(number >> (28 - 4 * at)) as usize & 15])
}

fn from_hex(digits: &[u8]) -> Option<u32> {
    let number = u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
    (hex(number) == digits).then_some(number)
}

impl Name {
    #[inline]
    pub fn spell(self, NameText(text): &mut NameText) -> &[u8] {
        let (letter, number, generation) = match self {
            Name::Dir(index) => (b'd', index, 0),
            Name::File { index, generation } => (b'f', index, generation),
            Name::Symlink(index) => (b'l', index, 0),
            Name::Spare(serial) => (b'x', serial, 0),
            Name::SpareDir(serial) => (b'y', serial, 0),
            Name::Missing(serial) => (b'm', serial, 0),
            Name::Seal(number) => (b's', number, 0),
        };
        text[0] = letter;
        text[1..9].copy_from_slice(&hex(number));
        if generation == 0 {
            return &text[..9];
        }
        text[9] = b'.';
        text[10..].copy_from_slice(&hex(generation));
        text
    }

    /// `None` for every name that wbgen does not make.
    pub fn parse(text: &[u8]) -> Option<Name> {
        let number = from_hex(text.get(1..9)?)?;
        match (text[0], &text[9..]) {
            (b'd', []) => Some(Name::Dir(number)),
            (b'f', []) => Some(Name::File { index: number, generation: 0 }),
            (b'f', [b'.', digits @ ..]) => from_hex(digits)
                .filter(|&generation| generation != 0)
                .map(|generation| Name::File { index: number, generation }),
            (b'l', []) => Some(Name::Symlink(number)),
            (b'x', []) => Some(Name::Spare(number)),
            (b'y', []) => Some(Name::SpareDir(number)),
            (b's', []) => Some(Name::Seal(number)),
            _ => None,
        }
    }

    pub fn is_dir(self) -> bool {
        matches!(self, Name::Dir(_) | Name::SpareDir(_))
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&String::from_utf8_lossy(self.spell(&mut NameText::default())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_names_keep_their_spelling() {
        for (name, text) in [
            (Name::Dir(19), "d00000013"),
            (Name::File { index: 42, generation: 0 }, "f0000002a"),
            (Name::File { index: 42, generation: u32::MAX }, "f0000002a.ffffffff"),
            (Name::Symlink(0), "l00000000"),
            (Name::Spare(0xabc), "x00000abc"),
            (Name::SpareDir(1), "y00000001"),
        ] {
            assert_eq!(name.to_string(), text);
            assert_eq!(Name::parse(text.as_bytes()), Some(name));
        }
    }

    #[test]
    fn other_names_are_not_ours() {
        let near_misses = ["f0000002A", "f+000002a", "f0000002a.txt", "f0000002a.00000000"];
        for text in ["", ".", "..", ".snapshot", "f1", "m00000001"].iter().chain(&near_misses) {
            assert_eq!(Name::parse(text.as_bytes()), None, "{text}");
        }
    }
}
