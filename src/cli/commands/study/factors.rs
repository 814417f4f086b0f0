//! What the factors of a study change in an NFS load.

use std::collections::BTreeMap;

use super::scale_load;
use crate::cli::exit::Error;
use crate::cli::flags::{aim_anew, planning};
use crate::cli::terminal::print;
use crate::data::spelling::plain;
use crate::data::{
    Draft, Factor, Group, Levels, Method, NfsVersion, Plan, PlanOption, Scope, Settings,
    StudyOptions, StudyPlan,
};
use crate::report::levels_text;
use crate::workload::Workload;

/// The options that were factors in the first two releases. The list never grows: results and plan
/// files of that time may use any other name for a factor of the user's own.
const FIRST_FACTORS: &str = "rate depth arrival threads connections cpus nfs-version stateid \
    open-files transport io auth uid gid nfs-port mount-port timeout retries dir files fill \
    existing users duration warmup max-latency max-tail";

fn is_first_factor(name: &str) -> bool {
    FIRST_FACTORS.split(' ').any(|first| first == name)
}

pub fn variable_options() -> impl Iterator<Item = &'static PlanOption> {
    let varies = |option: &&PlanOption| option.scope != Scope::Command;
    Plan::options().iter().filter(varies).filter(|option| option.group != Group::Curve)
}

/// The option that `factor` sets. One with the name of a newer option stays the user's own if a hook
/// names it, or if the option takes none of its values.
pub fn option_of(factor: &Factor, is_named_by_hook: bool) -> Option<&'static PlanOption> {
    let option = variable_options().find(|option| option.name == plain(&factor.name))?;
    let takes_a_value = factor.levels.iter().any(|level| option.check_text(level).is_ok());
    (is_first_factor(option.name) || takes_a_value && !is_named_by_hook).then_some(option)
}

/// The load that a study's factors change.
pub struct BaseLoad {
    /// Its given options are the study's flags.
    draft: Draft,
    workload: Workload,
    /// The options that factors set.
    varied: Vec<String>,
}

impl BaseLoad {
    /// Takes all from the result, so that a resumed study has the same samples.
    pub fn of(plan: &Plan, study: &StudyPlan) -> Result<BaseLoad, Error> {
        let (Draft { plan, .. }, workload) = planning::reopen(plan.clone())?;
        let StudyOptions { fixed, varied } = study.options.clone().unwrap_or_else(|| {
            // In those releases only the latency limit followed a factor `mix`.
            let has_own_limit = plan.trial.max_latency_s != workload.usual_max_latency_s();
            let fixed = ["arrival"].into_iter().chain(has_own_limit.then_some("max-latency"));
            let names = study.factors.iter().map(|factor| plain(&factor.name));
            let varied = names.filter(|name| is_first_factor(name)).collect();
            StudyOptions { fixed: fixed.map(String::from).collect(), varied }
        });
        let mut draft = Draft { plan, ..Draft::default() };
        for name in fixed {
            let unknown = || Error::Usage(format!("this wbgen has no option {name:?}"));
            draft.count_as_given(Plan::option(&name).ok_or_else(unknown)?);
        }
        Ok(BaseLoad { draft, workload, varied })
    }

    /// The checked draft and the workload of one sample.
    pub fn at(&self, study: &StudyPlan, levels: &Levels) -> Result<(Draft, Workload), Error> {
        let with_levels = |why| Error::Usage(format!("with {}: {why}", levels_text(study, levels)));
        self.changed_by(study, levels).map_err(with_levels)
    }

    fn changed_by(&self, study: &StudyPlan, levels: &Levels) -> Result<(Draft, Workload), Error> {
        let level = |flag: &str| levels.iter().find(|(name, _)| plain(name) == flag).map(|it| it.1);
        let mut draft = self.draft.clone();
        if let Some(target) = level("target") {
            let target = target.parse().map_err(|why| Error::Usage(format!("target: {why}")))?;
            aim_anew(&mut draft, &target);
        }
        let mut settings = Settings::default();
        for name in &self.varied {
            level(name).map_or(Ok(()), |text| settings.set(name, text)).map_err(Error::Usage)?;
        }
        draft.apply(&settings).map_err(Error::Usage)?;
        // Else the side without layouts would speak version 3.
        if level("pnfs").is_some() && !draft.plan.setup.pnfs {
            draft.plan.setup.nfs_version.get_or_insert(NfsVersion::V4_1);
        }
        let mut workload = match level("mix").and_then(|mix| study.workloads.get(mix)) {
            Some(toml) => Workload::from_toml(toml)?,
            None => self.workload.clone(),
        };
        let in_order = study.factors.iter().filter_map(|factor| levels.get_key_value(&factor.name));
        let parameters = in_order.filter(|(name, _)| {
            Workload::has_parameter(name) && !self.varied.contains(&plain(name))
        });
        planning::refuse_reshaping_existing(
            &draft.plan.setup,
            parameters.clone().map(|it| &**it.0),
        )?;
        workload.set_all(parameters.map(|(name, level)| (name.as_str(), level.as_str())))?;
        if let Method::Scale { .. } = study.method {
            scale_load::apply(study, levels, &mut draft, &mut workload)?;
        }
        planning::adopt_workload(&mut draft, &workload)?;
        planning::check(&draft, &workload)?;
        Ok((draft, workload))
    }
}

/// For each value of each option that a study was given, whether any sample has a use for it.
#[derive(Default)]
pub struct Effects(BTreeMap<(&'static str, String), Effect>);

#[derive(Default)]
struct Effect {
    is_ever_used: bool,
    /// The first sample in which it has none, and the reason.
    first_unused: Option<(String, &'static str)>,
}

impl Effects {
    pub fn add(&mut self, sample: &Draft, study: &StudyPlan, levels: &Levels) {
        for (option, text, effect) in sample.effects() {
            let known = self.0.entry((option.name, text.into())).or_default();
            match effect {
                Ok(()) => known.is_ever_used = true,
                Err(why) => {
                    known.first_unused.get_or_insert_with(|| (levels_text(study, levels), why));
                }
            }
        }
    }

    /// Refuses a value that no sample uses, and warns of a factor that only some of them use.
    pub fn check(&self, base: &BaseLoad, study: &StudyPlan) -> Result<(), Error> {
        let mut warnings = BTreeMap::new();
        for (&(name, _), Effect { is_ever_used, first_unused }) in &self.0 {
            let Some((levels, why)) = first_unused else { continue };
            let is_varied = base.varied.iter().any(|varied| varied == name);
            if !is_varied && (*is_ever_used || study.options.is_none()) {
                continue;
            }
            // Released plan files may hold an --accuracy that has no effect.
            if !is_ever_used && (is_varied || name != "accuracy") {
                return Err(Error::Usage(format!("with {levels}: {why}")));
            }
            warnings.entry(name).or_insert(levels);
        }
        for (name, levels) in warnings {
            print::stderr(&format!("warning: with {levels}, {name} has no effect"));
        }
        Ok(())
    }
}
