//! `wbgen study scale`, and the NFS load that its five parameters stand for.

use super::StudyFlags;
use crate::cli::exit::{Error, refuse_if};
use crate::cli::flags::OutputFlags;
use crate::cli::run::PaceFlags;
use crate::data::Parameter::{self, *};
use crate::data::units::parse_bytes;
use crate::data::{Command, Failure, Levels, Method, Metric, Pace, Plan, Saved, StudyPlan};
use crate::study::scale::{factors, parse_factor, spot_of};
use crate::workload::Workload;

/// Changes `database`, which has one flat folder of like files.
const BASE: [(&str, &str); 5] = [
    ("name", "self-scaling"),
    ("about", "Reads and writes, shaped by five parameters"),
    ("ops", "read:50, write:50"),
    ("write.stable", "100%"),
    ("write.run", "file"),
];
/// The workload's keys that the five parameters leave alone.
const FREE_KEYS: [&str; 5] = ["write.stable", "read.run", "write.run", "popularity.files", "data."];
const LEAST_FILE_BYTES: f64 = 1024.0 * 1024.0;
/// The files grow so that there are no more, while the smallest set keeps `FEWEST_FILES`.
const MOST_FILES: f64 = 65536.0;
const FEWEST_FILES: f64 = 16.0;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen study scale filer:/vol/a --max-bytes 2TiB --warmup 1m --duration 30s --json a.json
  wbgen study scale filer:/vol/a --factor concurrency=1,16,256 --validate 100

The factors are unique-bytes, mean-size, read-fraction, sequential-fraction and concurrency.")]
pub struct Flags {
    /// The largest working set, which should be several times the server's cache [default: 4GiB]
    #[arg(long, value_name = "S", value_parser = parse_bytes, help_heading = "Study")]
    max_bytes: Option<u64>,
    /// Then measure this many random workloads, and report how well they were predicted
    #[arg(long, value_name = "N", default_value = "0", help_heading = "Study")]
    validate: usize,
    #[command(flatten)]
    study: StudyFlags,
}

impl Flags {
    pub fn begin(self) -> Result<(Saved, OutputFlags), Error> {
        let Flags { max_bytes, validate, mut study } = self;
        study.factor = factors(&study.factor, max_bytes).map_err(Error::Usage)?;
        if study.command.is_none() {
            let (workload, files) = (&mut study.load.workload, study.load.setup.file_set.files);
            let set = &mut workload.overrides;
            let sizes = [&set.file_size, &set.io_size, &set.files_per_rate];
            let is_free = |key: &str| FREE_KEYS.iter().any(|free| key.starts_with(free));
            refuse_if(
                workload.mix.is_some()
                    || files.is_some()
                    || sizes.iter().any(|size| size.is_some())
                    || !set.set.iter().all(|(key, _)| is_free(key))
                    || study.pace != PaceFlags::default()
                    || study.load.trial.arrival.is_some()
                    || !study.metric.is_empty(),
                "study scale sets the mix, the sizes, the files, the load and the metric itself; \
                 give its ranges with --factor",
            )?;
            set.set.splice(..0, BASE.map(|(key, value)| (key.into(), value.into())));
            workload.mix = Some("database".into());
            study.metric = vec![Metric::MbPerS.to_string()];
        }
        study.begin(Command::Study, Method::Scale { validate })
    }
}

/// All samples share one size of file, so that a larger set only adds to a smaller one.
pub fn apply(
    study: &StudyPlan,
    levels: &Levels,
    plan: &mut Plan,
    workload: &mut Workload,
) -> Result<(), Failure> {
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
    plan.setup.files = Some((spot[UniqueBytes] / file_bytes).round() as u64);
    plan.pace = Some(Pace::Closed { depth: spot[Concurrency] as u32 });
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
