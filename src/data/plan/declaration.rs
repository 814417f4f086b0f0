//! What there is to say about an option, and the macro that says it beside the option's field.

use clap::builder::PossibleValue;

use super::Plan;

/// Options that commands take or leave together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Pace,
    Curve,
    Search,
    Trial,
    Files,
    Server,
    Client,
    Cleanup,
}

impl Group {
    /// In `--help`.
    pub fn heading(self) -> &'static str {
        match self {
            Group::Pace | Group::Curve => "Load",
            Group::Search => "Search",
            Group::Trial => "Trial",
            Group::Files => "Workload",
            Group::Server | Group::Cleanup => "Server",
            Group::Client => "Client",
        }
    }

    /// Whether the command that made `plan` had a use for the group.
    pub fn is_used_by(self, plan: &Plan) -> bool {
        match self {
            Group::Curve => plan.curve.is_some(),
            Group::Search => plan.search.is_some(),
            _ => true,
        }
    }
}

/// What an option bears on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// What is measured. It can be a factor, and a comparison of results names a difference in it.
    Load,
    /// Where the server is. It can be a factor, and results may differ in it as in their targets.
    Address,
    /// The command as a whole. It cannot be a factor, and `--resume` may change it.
    Command,
}

type Condition = fn(&Plan) -> bool;
type TextOf = dyn Fn(&Plan) -> String + Send + Sync;
type Setter = fn(&mut Plan, &str) -> Result<(), String>;

pub struct PlanOption {
    /// Of the flag, the factor and the key in a plan file.
    pub name: &'static str,
    /// Empty for a switch, whose flag takes no value.
    pub value_name: &'static str,
    pub group: Group,
    pub help: &'static str,
    pub is_in_short_help: bool,
    /// Empty unless the value is one of a few words.
    pub choices: Vec<PossibleValue>,
    /// Its values have commas between them, and the flag may be repeated.
    pub is_list: bool,
    pub scope: Scope,
    pub(super) set: Setter,
    get: fn(&Plan) -> Option<String>,
    text_when_unset: Option<Box<TextOf>>,
    pub(super) set_default: fn(&mut Plan),
    needs: Vec<(Condition, &'static str)>,
    conflicts: Vec<(Condition, &'static str)>,
}

/// Begins a declaration.
pub(super) fn flag(name: &'static str, value_name: &'static str, group: Group) -> PlanOption {
    PlanOption {
        name,
        value_name,
        group,
        help: "",
        is_in_short_help: false,
        choices: Vec::new(),
        is_list: false,
        scope: Scope::Load,
        set: |_, _| Err("it has no place in a plan".into()),
        get: |_| None,
        text_when_unset: None,
        set_default: |_| {},
        needs: Vec::new(),
        conflicts: Vec::new(),
    }
}

/// The parts of a declaration.
impl PlanOption {
    pub(super) fn help(self, help: &'static str) -> PlanOption {
        PlanOption { help: help.trim(), ..self }
    }

    pub(super) fn in_short_help(self) -> PlanOption {
        PlanOption { is_in_short_help: true, ..self }
    }

    pub(super) fn list(self) -> PlanOption {
        PlanOption { is_list: true, ..self }
    }

    pub(super) fn scope(self, scope: Scope) -> PlanOption {
        PlanOption { scope, ..self }
    }

    pub(super) fn choices(self, choices: Vec<PossibleValue>) -> PlanOption {
        PlanOption { choices, ..self }
    }

    /// `set` reads a value into a plan, and `get` writes it as text that `set` reads.
    pub(super) fn stored(self, set: Setter, get: fn(&Plan) -> Option<String>) -> PlanOption {
        PlanOption { set, get, ..self }
    }

    /// The value that a field of `None` always stands for.
    pub(super) fn unset_means(self, value: impl ToString + Send + Sync + 'static) -> PlanOption {
        self.unset_depends(move |_| value.to_string())
    }

    /// The same, where that depends on other options.
    pub(super) fn unset_depends(
        self,
        text: impl Fn(&Plan) -> String + Send + Sync + 'static,
    ) -> PlanOption {
        PlanOption { text_when_unset: Some(Box::new(text)), ..self }
    }

    /// For a default that depends on other options. It runs once they are set.
    pub(super) fn unless_given(self, set_default: fn(&mut Plan)) -> PlanOption {
        PlanOption { set_default, ..self }
    }

    /// The option has no effect unless `condition` holds. A study may still give it for the sake
    /// of those samples in which it does.
    pub(super) fn needs(mut self, condition: Condition, refusal: &'static str) -> PlanOption {
        self.needs.push((condition, refusal));
        self
    }

    /// No plan may meet `condition`, whether this option was given or not.
    pub(super) fn refused_if(mut self, condition: Condition, refusal: &'static str) -> PlanOption {
        self.conflicts.push((condition, refusal));
        self
    }
}

impl PlanOption {
    pub fn is_switch(&self) -> bool {
        self.value_name.is_empty()
    }

    /// Its value in `plan`, as the flag takes it. `None` if the plan leaves it open.
    pub fn text(&self, plan: &Plan) -> Option<String> {
        (self.get)(plan).or_else(|| self.text_when_unset.as_ref().map(|text| text(plan)))
    }

    /// Holds a value to the option's form and limits.
    pub fn check_text(&self, text: &str) -> Result<(), String> {
        let (search, curve) = (Some(Default::default()), Some(Default::default()));
        (self.set)(&mut Plan { search, curve, ..Plan::default() }, text)
    }

    pub(super) fn unmet_need(&self, plan: &Plan) -> Option<&'static str> {
        self.needs.iter().find(|(holds, _)| !holds(plan)).map(|&(_, refusal)| refusal)
    }

    pub(super) fn conflict(&self, plan: &Plan) -> Option<&'static str> {
        self.conflicts.iter().find(|(holds, _)| holds(plan)).map(|&(_, refusal)| refusal)
    }
}

/// Declares one part of a [`Plan`]: its struct, its defaults, and an option for each field that
/// has a `=>`.
///
/// ```text
/// /// The flag's help
/// saved_key: Type = default => Form, flag("name", "VALUE", Group).needs(…);
/// ```
///
/// A result that was saved without the key gets the default.
macro_rules! options {
    (
        $(#[$attribute:meta])*
        pub struct $Part:ident in plan.$part:ident {$(
            $(#[doc = $help:literal])*
            $(#[serde $serde:tt])?
            $field:ident: $Type:ty = $default:expr $(=> $form:expr, $flag:expr)?;
        )*}
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        pub struct $Part {
            $($(#[doc = $help])* $(#[serde $serde])? pub $field: $Type,)*
        }

        impl Default for $Part {
            fn default() -> $Part {
                $Part { $($field: $default,)* }
            }
        }

        impl $Part {
            fn options_of_fields() -> Vec<PlanOption> {
                let all = [$(options!(@one $Part $part $field [$($help)*] $($form, $flag)?)),*];
                all.into_iter().flatten().collect()
            }
        }
    };
    (@one $Part:ident $part:ident $field:ident $help:tt) => {
        None
    };
    // By way of `From`, both the part and the field may be optional or not.
    (@one $Part:ident $part:ident $field:ident [$($help:literal)*] $form:expr, $flag:expr) => {
        Some($flag.help(concat!($($help),*)).choices($form.choices()).stored(
            |plan, text| {
                let part = Option::<&mut $Part>::from(&mut plan.$part);
                part.ok_or("this command has no use for it")?.$field = $form.read(text)?.into();
                Ok(())
            },
            |plan| $form.write_if_set((&Option::<&$Part>::from(&plan.$part)?.$field).into()),
        ))
    };
}
pub(super) use options;
