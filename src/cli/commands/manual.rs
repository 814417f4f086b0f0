//! `wbgen completions` and `wbgen man`: both are drawn from the flags themselves.

use clap_complete::Shell;
use clap_mangen::Man;

use crate::cli::exit::{Error, Exit};
use crate::cli::terminal::print;

const INTO_MEMORY: &str = "a vector takes every byte";
const CLOSING_SECTIONS: &str = r".SH EXIT STATUS
.TP
0
Done, and the result is valid.
.TP
1
Could not run; the message names the cause and the remedy.
.TP
2
Wrong usage.
.TP
3
Ran, but saturated (run only), generator\-limited, invalid, or out of budget. The result is still written.
.TP
4
A valid result that misses a \-\-require.
.TP
130
Interrupted. The result so far is still written.
.SH ENVIRONMENT
.TP
WBGEN_TARGET
The TARGET, where none is given. Without either, wbgen loads its built\-in server.
.TP
NO_COLOR
Turns colour off.
";

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen completions bash > ~/.local/share/bash-completion/completions/wbgen
  wbgen completions zsh > ~/.zfunc/_wbgen")]
pub struct CompletionFlags {
    shell: Shell,
}

pub fn completions(flags: CompletionFlags, mut cli: clap::Command) -> Result<Exit, Error> {
    // `run` may be left out, so its flags are offered in first place too.
    let run = cli.find_subcommand("run").into_iter().flat_map(clap::Command::get_arguments);
    let run_flags: Vec<_> = run.filter(|flag| !flag.is_positional()).cloned().collect();
    cli = cli.args(run_flags);
    let mut script = Vec::new();
    clap_complete::generate(flags.shell, &mut cli, "wbgen", &mut script);
    print::stdout(script)?;
    Ok(Exit::Valid)
}

/// One page, with a section for each command.
pub fn man(cli: clap::Command) -> Result<Exit, Error> {
    let mut cli = cli.disable_help_subcommand(true);
    cli.build();
    let (man, mut page) = (Man::new(cli.clone()), Vec::new());
    for part in [Man::render_title, Man::render_name_section] {
        part(&man, &mut page).expect(INTO_MEMORY);
    }
    let synopsis = cli.clone().render_usage().to_string().replace("Usage:", "");
    page.extend(format!(".SH SYNOPSIS\n{}", verbatim(&synopsis)).bytes());
    page.extend(format!(".SH EXAMPLES\n{}", examples(&cli)).bytes());
    cli.get_subcommands().for_each(|command| describe(command, &mut page));
    page.extend(CLOSING_SECTIONS.bytes());
    print::stdout(page)?;
    Ok(Exit::Valid)
}

fn describe(command: &clap::Command, page: &mut Vec<u8>) {
    let name = command.get_bin_name().unwrap_or(command.get_name()).to_uppercase();
    let usage = command.clone().render_usage().to_string().replace("Usage:", "");
    let about = command.get_about().map(ToString::to_string).unwrap_or_default();
    page.extend(format!(".SH \"{name}\"\n{about}.\n{}", verbatim(&usage)).bytes());
    page.extend(examples(command).bytes());
    let mut options = Vec::new();
    let without_help = command.clone().mut_args(|flag| {
        let is_hidden = flag.is_hide_set() || flag.get_id() == "help";
        flag.hide(is_hidden).hide_short_help(false)
    });
    Man::new(without_help).render_options_section(&mut options).expect(INTO_MEMORY);
    page.extend(String::from_utf8_lossy(&options).replace("\n.SH ", "\n.SS ").bytes());
    command.get_subcommands().for_each(|inner| describe(inner, page));
}

fn examples(command: &clap::Command) -> String {
    let text = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    verbatim(text.trim_start_matches("Examples:\n"))
}

/// Lines that roff leaves as they are.
fn verbatim(text: &str) -> String {
    let line =
        |line: &str| format!("\\&{}\n", line.trim().replace('\\', r"\e").replace('-', r"\-"));
    format!(".PP\n.nf\n{}.fi\n", text.lines().map(line).collect::<String>())
}
