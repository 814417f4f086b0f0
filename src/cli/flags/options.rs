//! Makes a flag of each option that `data::Plan` declares.

use clap::builder::PossibleValuesParser;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command};

use crate::data::{Group, Plan, PlanOption, Settings};

/// The flags of one [`Group`], and what was given for them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GroupFlags<const GROUP: u8>(pub Settings);

pub type PaceFlags = GroupFlags<{ Group::Pace as u8 }>;
pub type CurveFlags = GroupFlags<{ Group::Curve as u8 }>;
pub type SearchFlags = GroupFlags<{ Group::Search as u8 }>;
pub type TrialFlags = GroupFlags<{ Group::Trial as u8 }>;
pub type FilesFlags = GroupFlags<{ Group::Files as u8 }>;
pub type ConnectionFlags = GroupFlags<{ Group::Server as u8 }>;
pub type ClientFlags = GroupFlags<{ Group::Client as u8 }>;
pub type CleanupFlags = GroupFlags<{ Group::Cleanup as u8 }>;

impl<const GROUP: u8> clap::Args for GroupFlags<GROUP> {
    fn augment_args(command: Command) -> Command {
        with_group(command, GROUP)
    }

    fn augment_args_for_update(command: Command) -> Command {
        with_group(command, GROUP)
    }
}

impl<const GROUP: u8> clap::FromArgMatches for GroupFlags<GROUP> {
    fn from_arg_matches(given: &ArgMatches) -> Result<Self, clap::Error> {
        let settings = settings_in(given, &|option| option.group as u8 == GROUP);
        let wrong = |why| clap::Error::raw(clap::error::ErrorKind::ValueValidation, why);
        settings.map(GroupFlags).map_err(wrong)
    }

    fn update_from_arg_matches(&mut self, given: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(given).map(|later| self.0 = self.0.clone().and(&later.0))
    }
}

fn with_group(command: Command, group: u8) -> Command {
    command.args(Plan::options().iter().filter(|option| option.group as u8 == group).map(flag))
}

fn flag(option: &'static PlanOption) -> Arg {
    let flag = Arg::new(option.name)
        .long(option.name)
        .help(option.help)
        .help_heading(option.group.heading())
        .hide_short_help(!option.is_in_short_help);
    if option.is_switch() {
        return flag.action(ArgAction::SetTrue);
    }
    let action = if option.is_list { ArgAction::Append } else { ArgAction::Set };
    let flag = flag.value_name(option.value_name).action(action);
    if option.choices.is_empty() {
        return flag.value_parser(|text: &str| option.check_text(text));
    }
    flag.value_parser(PossibleValuesParser::new(option.choices.clone()))
        .ignore_case(true)
        .hide_possible_values(option.value_name.contains('|'))
}

/// Those of the `wanted` options that the command line gives.
pub fn settings_in(
    given: &ArgMatches,
    wanted: &dyn Fn(&PlanOption) -> bool,
) -> Result<Settings, String> {
    let mut settings = Settings::default();
    for option in Plan::options().iter().filter(|option| wanted(option)) {
        if let Ok(Some(values)) = given.try_get_raw(option.name)
            && given.value_source(option.name) == Some(ValueSource::CommandLine)
        {
            let texts: Vec<_> = values.map(|value| value.to_string_lossy()).collect();
            settings.set(option.name, &texts.join(","))?;
        }
    }
    Ok(settings)
}
