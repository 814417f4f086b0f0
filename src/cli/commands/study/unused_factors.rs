//! Catches a misspelt factor, which nothing would read, before any load.

use std::io::Read;
use std::path::Path;

use super::factors::{flag_names, is_known};
use crate::cli::exit::{Error, refuse_if};
use crate::cli::flags::spelling::nearest;
use crate::cli::terminal::print;
use crate::data::{Method, StudyPlan, factor_variable};
use crate::workload::Workload;

const MAX_SCRIPT_BYTES: u64 = 1 << 20;
/// From this similarity on, a name is a slip of the keyboard.
const NEAR_ENOUGH: f64 = 0.75;

/// A hook's text, and that of the scripts that it names.
fn with_scripts(hook: &str) -> String {
    let words = hook.split(|c: char| c.is_whitespace() || "'\";&|()<>".contains(c));
    let scripts = words.filter(|word| Path::new(word).is_file()).filter_map(|word| {
        let mut text = String::new();
        std::fs::File::open(word).ok()?.take(MAX_SCRIPT_BYTES).read_to_string(&mut text).ok()?;
        Some(text)
    });
    [hook.to_string()].into_iter().chain(scripts).collect::<Vec<_>>().join("\n")
}

/// A hook may hand its environment to a program that cannot be looked into, so a factor that it
/// does not name is refused only on some sign of a slip, and otherwise gets a warning.
pub fn refuse_unused_factors(plan: &StudyPlan) -> Result<(), Error> {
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
    for name in plan.factors.iter().map(|factor| &factor.name) {
        let variable = factor_variable(name);
        if is_load && (is_scale || is_known(name)) || named.contains(&&*variable) {
            continue;
        }
        let known = flag_names().chain(Workload::parameter_names());
        let meant = nearest(name, known, NEAR_ENOUGH).filter(|_| is_load);
        let sign = match (meant, missing) {
            (None, None) if reads_any => continue,
            (Some(meant), _) => format!("did you mean {meant}?"),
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
    Ok(())
}
