//! The one setter and the one check, which flags, factors, plan files and saved plans all pass.

use std::collections::BTreeMap;

use super::{Plan, PlanOption};

/// Options that were given, each with its value as text.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings(BTreeMap<&'static str, String>);

impl Settings {
    /// Replaces an earlier value. An error names the option.
    pub fn set(&mut self, name: &str, text: &str) -> Result<(), String> {
        let option = Plan::option(name).ok_or_else(|| format!("there is no option {name}"))?;
        option.check_text(text).map_err(|why| format!("{name}: {why}"))?;
        self.0.insert(option.name, text.into());
        Ok(())
    }

    /// Where both have an option, `later` wins.
    pub fn and(mut self, later: &Settings) -> Settings {
        self.0.extend(later.0.clone());
        self
    }

    pub fn retain(&mut self, keeps: impl Fn(&PlanOption) -> bool) {
        self.0.retain(|name, _| Plan::option(name).is_some_and(&keeps));
    }

    pub fn has(&self, name: &str) -> bool {
        self.text(name).is_some()
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        debug_assert!(Plan::option(name).is_some(), "there is no option {name}");
        self.0.get(name).map(String::as_str)
    }

    /// In the order of their declarations.
    pub fn iter(&self) -> impl Iterator<Item = (&'static PlanOption, &str)> {
        Plan::options().iter().filter_map(|option| Some((option, &**self.0.get(option.name)?)))
    }
}

/// A plan that is being put together, and the options that the user gave for it.
#[derive(Clone, Debug, Default)]
pub struct Draft {
    pub plan: Plan,
    pub given: Settings,
}

impl Draft {
    /// A file may have been edited, so its values pass the setter again. Those that are not the
    /// defaults count as given.
    pub fn of_saved(plan: Plan) -> Result<Draft, String> {
        let mut given = Settings::default();
        for option in plan.differences(&plan.with_defaults()) {
            option.text(&plan).map_or(Ok(()), |text| given.set(option.name, &text))?;
        }
        Ok(Draft { plan, given })
    }

    pub fn apply(&mut self, settings: &Settings) -> Result<(), String> {
        for (option, text) in settings.iter() {
            (option.set)(&mut self.plan, text).map_err(|why| format!("{}: {why}", option.name))?;
            self.given.0.insert(option.name, text.into());
        }
        for option in Plan::options().iter().filter(|option| !self.given.has(option.name)) {
            (option.set_default)(&mut self.plan);
        }
        Ok(())
    }

    /// For an option whose value reached the plan by another way than [`Draft::apply`].
    pub fn count_as_given(&mut self, option: &'static PlanOption) {
        self.given.0.insert(option.name, option.text(&self.plan).unwrap_or_default());
    }

    /// Refuses options that contradict each other.
    pub fn check_conflicts(&self) -> Result<(), &'static str> {
        Plan::options().iter().find_map(|option| option.conflict(&self.plan)).map_or(Ok(()), Err)
    }

    /// Each given option with its value, and why it has no effect in this plan if it has none.
    pub fn effects(
        &self,
    ) -> impl Iterator<Item = (&'static PlanOption, &str, Result<(), &'static str>)> {
        let effect = |option: &PlanOption| option.unmet_need(&self.plan).map_or(Ok(()), Err);
        self.given.iter().map(move |(option, text)| (option, text, effect(option)))
    }
}
