//! Supplies the word `run` where it was left out.

use std::ffi::OsString;

use super::plan_file::with_plan;
use crate::cli::exit::Error;
use crate::data::spelling::nearest;

/// Below this similarity a word is no slip of the keyboard.
const NEAR_ENOUGH: f64 = 0.5;

/// `arguments` begin with the program's name.
pub fn with_command(
    mut arguments: Vec<OsString>,
    cli: &clap::Command,
) -> Result<Vec<OsString>, Error> {
    let names: Vec<&str> = cli.get_subcommands().map(clap::Command::get_name).collect();
    let Some(first) = arguments.get(1).map(|first| first.to_string_lossy().into_owned()) else {
        return Ok(arguments);
    };
    if names.contains(&&*first) || ["help", "-h", "--help", "-V", "--version"].contains(&&*first) {
        return with_plan(arguments, cli);
    }
    if !first.starts_with('-') && !first.contains([':', '/', '.']) {
        return Err(Error::Usage(unknown_word(&first, &names)));
    }
    if let Some(name) = misplaced_command(&arguments, &names, cli) {
        return Err(Error::Usage(format!("put the command first: `wbgen {name} …`")));
    }
    arguments.insert(1, "run".into());
    with_plan(arguments, cli)
}

/// A command's name that is no flag's value.
fn misplaced_command<'a>(
    words: &[OsString],
    names: &[&'a str],
    cli: &clap::Command,
) -> Option<&'a str> {
    let flags = || cli.get_subcommands().flat_map(clap::Command::get_arguments);
    let takes_value = |word: &OsString| {
        let longs =
            flags().filter(|flag| flag.get_action().takes_values()).filter_map(clap::Arg::get_long);
        longs.map(|long| format!("--{long}")).any(|flag| *word == *flag)
    };
    let mut loose = words.windows(2).filter(|pair| !takes_value(&pair[0]));
    loose.find_map(|pair| names.iter().copied().find(|name| pair[1] == *name))
}

fn unknown_word(word: &str, names: &[&str]) -> String {
    match nearest(word, names.iter().copied(), NEAR_ENOUGH) {
        Some(name) => format!("there is no command {word:?}; did you mean `wbgen {name}`?"),
        None => format!(
            "{word:?} is neither a command nor a target\n\
             The commands are {}. A target is written host:/export.",
            names.join(", ")
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn completed(line: &str) -> Result<String, String> {
        let cli = clap::Command::new("wbgen").subcommands(["run", "peak"].map(clap::Command::new));
        let arguments = with_command(line.split(' ').map(OsString::from).collect(), &cli);
        let joined = |words: Vec<OsString>| words.join(" ".as_ref()).into_string().unwrap();
        arguments.map(joined).map_err(|error| error.to_string())
    }

    #[test]
    fn run_may_be_left_out() {
        assert_eq!(completed("wbgen --rate 1").unwrap(), "wbgen run --rate 1");
        assert_eq!(completed("wbgen peak:/x").unwrap(), "wbgen run peak:/x");
        for whole in ["wbgen", "wbgen peak", "wbgen --help", "wbgen help peak"] {
            assert_eq!(completed(whole).unwrap(), whole);
        }
    }

    #[test]
    fn a_slip_gets_the_nearest_command() {
        assert!(completed("wbgen paek a:/x").unwrap_err().contains("`wbgen peak`"));
        assert!(completed("wbgen filer7").unwrap_err().contains("host:/export"));
    }
}
