//! `wbgen study scale`: its flags, and the workload that it starts from.

use super::StudyFlags;
use crate::cli::exit::{Error, refuse_if};
use crate::cli::flags::OutputFlags;
use crate::data::units::parse_bytes;
use crate::data::{Command, Method, Metric, Saved};
use crate::study::scale::factors;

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
            let (given, workload) = (study.settings(), &mut study.load.workload);
            let set = &mut workload.overrides;
            let sizes = [&set.file_size, &set.io_size, &set.files_per_rate];
            let is_free = |key: &str| FREE_KEYS.iter().any(|free| key.starts_with(free));
            refuse_if(
                workload.mix.is_some()
                    || ["files", "rate", "depth", "arrival"].iter().any(|name| given.has(name))
                    || sizes.iter().any(|size| size.is_some())
                    || !set.set.iter().all(|(key, _)| is_free(key))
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
