//! The names of an existing tree's files, by slot.

#[derive(Debug, Default)]
pub struct FoundNames {
    text: Vec<u8>,
    ends: Vec<usize>,
}

impl FoundNames {
    pub(super) fn push(&mut self, name: &[u8]) {
        self.text.extend_from_slice(name);
        self.ends.push(self.text.len());
    }

    #[inline]
    pub fn of(&self, slot: u32) -> &[u8] {
        let start = slot.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.text[start..self.ends[slot as usize]]
    }
}
