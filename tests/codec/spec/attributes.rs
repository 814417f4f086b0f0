//! Version 4's sets of attributes, whose opaque values are laid out by their mask.

use rand::RngExt;

use super::{Fields, Maker, SPEC};

pub const SET: &str = "attribute_set";

impl Maker {
    /// From no attribute to all of them, and at times with empty words at the mask's end.
    pub(super) fn make_attributes(&mut self) {
        let share = [0.0, 0.1, 0.5, 0.9, 1.0][self.random.random_range(..5usize)];
        let mut mask = vec![0u32; self.random.random_range(..5usize)];
        let outside = std::mem::take(&mut self.out);
        for &(_, number) in SPEC.types["attribute_number"].variants() {
            if self.random.random_bool(share) {
                mask.resize(mask.len().max(number as usize / 32 + 1), 0);
                mask[number as usize / 32] |= 1 << (number % 32);
                let (name, kind) = SPEC.types["attribute"].arm(number);
                self.make(name, kind);
            }
        }
        let values = std::mem::replace(&mut self.out, outside);
        xdr_codec::pack_flex(&mask, None, &mut self.out).unwrap();
        xdr_codec::pack_opaque_flex(&values, None, &mut self.out).unwrap();
    }
}

impl Fields {
    /// Gives each attribute under its own name.
    pub(super) fn walk_attributes(&mut self, path: &str, bytes: &mut &[u8]) {
        let set = SPEC.types[SET].walk_front(bytes);
        let (mask, mut values) = (set.numbers(".mask"), set.strings(".values")[0]);
        for number in (0..32 * mask.len()).filter(|bit| mask[bit / 32] & 1 << (bit % 32) != 0) {
            self.field(path, SPEC.types["attribute"].arm(number as u32), &mut values);
        }
        assert_eq!(values, [0; 0], "{path} has bytes left over");
    }
}
