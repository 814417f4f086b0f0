//! `wbgen study`: experiments over several factors.

mod derived;
mod factors;
mod flags;
mod notices;
mod sampler;
mod scale;
mod scale_load;
mod unused_factors;

pub use derived::{report_derived, report_saved};
pub use flags::{StudyFlags, metric, usual_metric};
pub use sampler::carry_out;
#[cfg(feature = "internals")]
pub use sampler::sample_plans;

use crate::cli::exit::{Error, Exit};
use crate::cli::flags::OutputFlags;
use crate::data::{Command, Design, Method, Saved, ScreenPlan};

#[derive(Debug, clap::Subcommand)]
#[command(after_help = "Examples:
  wbgen study surface filer:/vol/a --factor io-size=4k,32k,256k --factor connections=1,4,16
  wbgen study scale filer:/vol/a --max-bytes 2TiB
  wbgen study --plan nightly.toml")]
pub enum Flags {
    /// The peak rate, or another metric, over a grid of factors
    Surface(SurfaceFlags),
    /// Find which of up to 47 factors matter, in few runs
    Screen(ScreenFlags),
    /// What each of two screened benchmarks reaches, and the other does not
    Coverage(derived::CoverageFlags),
    /// Find the server's performance regions, and one curve for each of five parameters
    Scale(scale::Flags),
    /// Predict a workload's throughput from the curves of `study scale`
    Predict(derived::PredictFlags),
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen study surface filer:/vol/a --factor nfsd=2,8,32 --factor io-size=4k,64k \\
    --setup 'ssh filer rpc.nfsd $WBGEN_FACTOR_NFSD'
  wbgen study surface filer:/vol/a --rate 20k --metric p99 --factor connections=1,2,4,8")]
pub struct SurfaceFlags {
    /// Measure every combination, or a few that a quadratic fit extends to the rest
    #[arg(
        long,
        value_name = "full|d-optimal",
        default_value = "full",
        hide_possible_values = true
    )]
    #[arg(help_heading = "Study")]
    design: Design,
    /// How many d-optimal measures [default: the model's terms and 4]
    #[arg(long, value_name = "N", help_heading = "Study")]
    samples: Option<usize>,
    #[command(flatten)]
    study: StudyFlags,
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen study screen filer:/vol/a --factor transport=udp,tcp --factor io-size=4k,32k \\
    --factor ops.write=5%,30% --fold-over
  wbgen study screen --command ./fio.sh --factor bs=4k,1m --factor direct=0,1 --repeats 3")]
pub struct ScreenFlags {
    /// Also run the design's mirror image, which keeps two-factor interactions out of the effects
    #[arg(long, help_heading = "Study")]
    fold_over: bool,
    /// Run the design this often [default: once, and up to 5 times while noise blurs the effects]
    #[arg(long, value_name = "N", help_heading = "Study")]
    repeats: Option<usize>,
    /// Run it in a random order, which drift cannot mimic
    #[arg(long, value_name = "true|false", default_value = "true", default_missing_value = "true")]
    #[arg(action = clap::ArgAction::Set, num_args = 0..=1, require_equals = true)]
    #[arg(hide_possible_values = true, help_heading = "Study")]
    shuffle: bool,
    /// Give the effects as ratios, for factors that multiply a metric
    #[arg(long, help_heading = "Study")]
    ratios: bool,
    #[command(flatten)]
    study: StudyFlags,
}

impl SurfaceFlags {
    pub fn begin(self) -> Result<(Saved, OutputFlags), Error> {
        let SurfaceFlags { design, samples, study } = self;
        study.begin(Command::Study, Method::Surface { design, samples })
    }
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let (saved, output) = match flags {
        Flags::Surface(flags) => flags.begin()?,
        Flags::Screen(ScreenFlags { fold_over, repeats, shuffle, ratios, study }) => {
            let most_repeats = ScreenPlan::USUAL.most_repeats.filter(|_| repeats.is_none());
            let repeats = repeats.unwrap_or(ScreenPlan::USUAL.repeats);
            let plan = ScreenPlan { fold_over, repeats, most_repeats, shuffle, ratios };
            study.begin(Command::Study, Method::Screen(plan))?
        }
        Flags::Scale(flags) => flags.begin()?,
        Flags::Coverage(flags) => return derived::coverage(flags),
        Flags::Predict(flags) => return derived::predict(flags),
    };
    carry_out(saved, output)
}
