//! How much of the file set a load reached.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Files whose numbers of calls are within a 32nd of a doubling are counted together.
const CLASSES_PER_DOUBLING: f64 = 32.0;

/// The fewest files that took `share` of the calls on files, and their sizes added up.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct HotFiles {
    pub share: f64,
    pub files: u64,
    pub bytes: u64,
    /// Those that took any call.
    pub reached_files: u64,
    pub reached_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Class {
    files: u64,
    bytes: u64,
    calls: u64,
}

impl Class {
    fn add(&mut self, other: Class) {
        self.files += other.files;
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.calls += other.calls;
    }
}

/// The files by the number of calls that each took, in bounded memory.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CallsByFile(BTreeMap<u16, Class>);

impl CallsByFile {
    const HOT_SHARE: f64 = 0.9;

    pub fn add_file(&mut self, calls: u64, bytes: u64) {
        if calls > 0 {
            let class = ((calls as f64).log2() * CLASSES_PER_DOUBLING) as u16;
            self.0.entry(class).or_default().add(Class { files: 1, bytes, calls });
        }
    }

    /// `other` is of other files.
    pub fn merge(&mut self, other: CallsByFile) {
        other.0.into_iter().for_each(|(class, more)| self.0.entry(class).or_default().add(more));
    }

    /// `None` if no call named a file.
    pub fn hot_files(&self) -> Option<HotFiles> {
        let (mut all, mut hot) = (Class::default(), Class::default());
        self.0.values().for_each(|&class| all.add(class));
        let hot_calls = (all.calls as f64 * Self::HOT_SHARE).ceil() as u64;
        for class in self.0.values().rev() {
            let lacking = hot_calls.saturating_sub(hot.calls).min(class.calls);
            let files =
                (u128::from(lacking) * u128::from(class.files)).div_ceil(class.calls.into());
            let bytes = u128::from(class.bytes) * files / u128::from(class.files);
            hot.add(Class { files: files as u64, bytes: bytes as u64, calls: class.calls });
        }
        (all.calls > 0).then_some(HotFiles {
            share: Self::HOT_SHARE,
            files: hot.files,
            bytes: hot.bytes,
            reached_files: all.files,
            reached_bytes: all.bytes,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hot(calls_by_file: &[u64]) -> Option<(u64, u64, u64)> {
        let mut all = CallsByFile::default();
        for &calls in calls_by_file {
            let mut one = CallsByFile::default();
            one.add_file(calls, 10);
            all.merge(one);
        }
        all.hot_files().map(|it| (it.files, it.bytes, it.reached_files))
    }

    #[test]
    fn the_busiest_files_count_until_they_have_nine_calls_in_ten() {
        assert_eq!(hot(&[5, 800, 0, 190, 5]), Some((2, 20, 4)));
        assert_eq!(hot(&[7; 100]), Some((90, 900, 100)));
        assert_eq!(hot(&[0, 0]), None);
    }
}
