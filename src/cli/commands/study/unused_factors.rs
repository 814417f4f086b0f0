//! Catches a misspelt factor, which nothing would read, before any load.

use std::io::Read;
use std::path::Path;

use clap::Args;

use super::factors::{option_of, variable_options};
use crate::cli::exit::{Error, refuse_if};
use crate::cli::flags::{LoadFlags, PlanFlag};
use crate::cli::terminal::print;
use crate::data::spelling::{nearest, plain};
use crate::data::{DecodedText, Factor, Method, StudyPlan, factor_variable};
use crate::workload::Workload;

const MAX_SCRIPT_BYTES: u64 = 1 << 20;
/// From this similarity on, a name is a slip of the keyboard.
const NEAR_ENOUGH: f64 = 0.75;

/// The factors that choose what is loaded, and are neither options nor workload parameters.
const SOURCES: [&str; 2] = ["target", "mix"];

/// What was likely meant by a factor that wbgen does not act on.
fn mistake_in(Factor { name, levels }: &Factor) -> Option<String> {
    let flag = plain(name);
    if let Some(option) = variable_options().find(|option| option.name == flag) {
        let why = option.check_text(levels.first()?).err()?;
        return Some(format!("--{flag} takes none of its values; {why}."));
    }
    let flags = PlanFlag::augment_args(LoadFlags::augment_args(clap::Command::new("study")));
    if flags.get_arguments().any(|it| it.get_long() == Some(&flag)) {
        return Some(format!("--{flag} holds for the whole study, so give it as a flag."));
    }
    let options = variable_options().map(|option| option.name);
    let meant =
        nearest(name, options.chain(SOURCES).chain(Workload::parameter_names()), NEAR_ENOUGH);
    meant.map(|meant| format!("did you mean {meant}?"))
}

/// A hook's text, and that of the scripts that it names.
fn with_scripts(hook: &str) -> String {
    let words = hook.split(|c: char| c.is_whitespace() || "'\";&|()<>".contains(c));
    let scripts = words.filter(|word| Path::new(word).is_file()).filter_map(|word| {
        let mut bytes = Vec::new();
        std::fs::File::open(word).ok()?.take(MAX_SCRIPT_BYTES).read_to_end(&mut bytes).ok()?;
        // A compiled program is no script.
        (!bytes.contains(&0)).then(|| DecodedText::of(&bytes).text.into_owned())
    });
    [hook.to_string()].into_iter().chain(scripts).collect::<Vec<_>>().join("\n")
}

/// A hook may hand its environment to a program that cannot be looked into, so a factor that it
/// does not name is refused only on some sign of a slip, and otherwise gets a warning.
///
/// Returns the names of the options that the factors set.
pub fn check_factors_are_read(plan: &StudyPlan) -> Result<Vec<String>, Error> {
    let is_empty = plan.setup.iter().chain(&plan.command).any(|hook| hook.trim().is_empty());
    refuse_if(is_empty, "--setup or --command is empty; put it in single quotes")?;
    let hooks: Vec<String> =
        plan.setup.iter().chain(&plan.command).map(|it| with_scripts(it)).collect();
    let words =
        hooks.iter().flat_map(|text| text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_'));
    let prefix = factor_variable("");
    let reads_any = words.clone().any(|word| word == prefix);
    let named: Vec<&str> =
        words.filter(|word| word.starts_with(&prefix) && *word != prefix).collect();
    let is_given = |word: &str| plan.factors.iter().any(|it| factor_variable(&it.name) == word);
    let missing = named.iter().find(|word| !is_given(word));
    let is_load = plan.command.is_none();
    let is_scale = matches!(plan.method, Method::Scale { .. });
    let mut varied = Vec::new();
    for factor @ Factor { name, .. } in &plan.factors {
        let variable = factor_variable(name);
        let is_named = named.contains(&&*variable);
        let option = option_of(factor, is_named);
        varied.extend(option.map(|option| option.name.into()));
        if let Some(shadowed) = option_of(factor, false).filter(|_| is_load && option.is_none()) {
            print::stderr(&format!(
                "warning: the hook names ${variable}, so that factor is your own and does not set \
                 --{}",
                shadowed.name
            ));
        }
        let is_known =
            option.is_some() || SOURCES.contains(&&*plain(name)) || Workload::has_parameter(name);
        if is_load && (is_scale || is_known) || is_named {
            continue;
        }
        let sign = match (mistake_in(factor).filter(|_| is_load), missing) {
            (None, None) if reads_any => continue,
            (Some(mistake), _) => mistake,
            (None, Some(missing)) => format!("the hook reads ${missing}, which no factor sets."),
            (None, None) if hooks.is_empty() => "it is no flag and no workload parameter.".into(),
            (None, None) => {
                print::stderr(&format!("warning: no hook names ${variable}; is {name} read?"));
                continue;
            }
        };
        return Err(Error::Usage(format!(
            "nothing would read the factor {name}: {sign}\n\
             A factor of your own needs a --setup or --command that names ${variable}."
        )));
    }
    missing.inspect(|missing| print::stderr(&format!("warning: no factor sets ${missing}")));
    Ok(varied)
}
