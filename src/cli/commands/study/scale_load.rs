//! The NFS load that the five parameters of `study scale` stand for.

use crate::data::Parameter::{self, *};
use crate::data::{Draft, Failure, Levels, Settings, StudyPlan};
use crate::study::scale::{parse_factor, spot_of};
use crate::workload::Workload;

const LEAST_FILE_BYTES: f64 = 1024.0 * 1024.0;
/// The files grow so that there are no more, while the smallest set keeps `FEWEST_FILES`.
const MOST_FILES: f64 = 65536.0;
const FEWEST_FILES: f64 = 16.0;

/// All samples share one size of file, so that a larger set only adds to a smaller one.
pub fn apply(
    study: &StudyPlan,
    levels: &Levels,
    draft: &mut Draft,
    workload: &mut Workload,
) -> Result<(), Failure> {
    if draft.plan.setup.existing.is_some() {
        let cause = "study scale sets the unique bytes with files of its own";
        return Err(Failure::new(cause, "Leave out --existing."));
    }
    let ends = |wanted: Parameter| {
        let parsed = study.factors.iter().filter_map(|factor| parse_factor(factor).ok());
        let values = parsed.filter(|it| it.0 == wanted).flat_map(|it| it.1);
        values.fold((f64::MAX, 0.0_f64), |(least, most), value| (least.min(value), most.max(value)))
    };
    let (spot, (least, most), largest_transfer) =
        (spot_of(levels), ends(UniqueBytes), 4.0 * ends(MeanSize).1);
    if largest_transfer > least {
        let cause =
            "the largest transfers, of four times the mean size, would not fit the unique bytes";
        return Err(Failure::new(cause, "Raise the least unique-bytes, or lower mean-size."));
    }
    let roomy = (most / MOST_FILES).min(least / FEWEST_FILES);
    let file_bytes = roomy.max(largest_transfer).max(LEAST_FILE_BYTES).round();
    let (files, depth) = ((spot[UniqueBytes] / file_bytes).round(), spot[Concurrency].floor());
    let mut settings = Settings::default();
    settings
        .set("files", &files.to_string())
        .and_then(|()| settings.set("depth", &depth.to_string()))
        .and_then(|()| draft.apply(&settings))
        .map_err(|why| Failure::new(why, "Change the ranges of the factors."))?;
    let (size, reads, runs) = (spot[MeanSize], spot[ReadFraction], spot[SequentialFraction]);
    let patterns = format!("sequential:{runs:.2}, random:{:.2}", 1.0 - runs);
    workload.set_all([
        ("ops", &*format!("read:{reads:.2}, write:{:.2}", 1.0 - reads)),
        ("file.size", &file_bytes.to_string()),
        // These have the mean `size`, and a standard deviation as large, as in the paper.
        ("io-size", &format!("{}:16, {size}:25, {}:4", size / 4.0, size * 4.0)),
        ("read.pattern", &patterns),
        ("write.pattern", &patterns),
    ])
}
