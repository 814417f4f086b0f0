//! Whole reports: of one or several results, with the detail that only a page has room for.

use super::outline::of_command;
use super::overlay::overlay;
use super::trial::{self, trial_line};
use super::{job, origin};
use crate::data::trial_choice::main_trial;
use crate::data::{Command, Saved, TrialResult};
use crate::report::Named;
use crate::report::elements::block::Block;

/// Of more trials, only the last are shown one by one, so that a page stays a few megabytes.
const MAX_TRIALS_SHOWN: usize = 40;

/// What several results have in common, then each of them.
pub fn outlines(results: &[Named]) -> Vec<Vec<Block>> {
    let common = (results.len() > 1).then(|| overlay(results));
    common.into_iter().chain(results.iter().flat_map(|result| articles(result.saved))).collect()
}

/// The report of one result, as a terminal gets it.
pub fn outline(saved: &Saved) -> Vec<Block> {
    saved.job.as_ref().map_or_else(|| of_command(saved), |plan| job::summary(saved, plan))
}

/// A job has one for each step that measured anything.
fn articles(saved: &Saved) -> Vec<Vec<Block>> {
    if saved.job.is_none() {
        return vec![with_appendix(saved)];
    }
    let with_origin = |saved: &Saved| {
        let blocks = origin::reproduction(saved);
        let folded = Block::Folded { summary: "To reproduce it".into(), is_open: false, blocks };
        // A step with tenants has no command line of its own.
        outline(saved).into_iter().chain(saved.tenants.is_empty().then_some(folded)).collect()
    };
    let steps = saved.steps.iter().filter(|step| step.command != Command::Clean);
    [saved].into_iter().chain(steps).map(with_origin).collect()
}

fn with_appendix(saved: &Saved) -> Vec<Block> {
    let mut blocks = outline(saved);
    if !saved.command.has_one_trial() && saved.study.is_none() && !saved.trials.is_empty() {
        let main = main_trial(saved);
        let numbered = (1..).zip(&saved.trials);
        let shown = numbered.skip(saved.trials.len().saturating_sub(MAX_TRIALS_SHOWN));
        let trials = shown.map(|(number, trial)| Block::Folded {
            summary: trial_line(number, trial),
            is_open: main.is_some_and(|main| std::ptr::eq(main, trial)),
            blocks: whole_trial(trial),
        });
        let summary = match saved.trials.len() > MAX_TRIALS_SHOWN {
            true => format!("Trial by trial: the last {MAX_TRIALS_SHOWN}"),
            false => "Trial by trial".into(),
        };
        blocks.push(opened(&summary, trials.collect()));
    }
    blocks.push(opened("To reproduce it", origin::reproduction(saved)));
    blocks
}

fn opened(summary: &str, blocks: Vec<Block>) -> Block {
    Block::Folded { summary: summary.into(), is_open: true, blocks }
}

fn whole_trial(result: &TrialResult) -> Vec<Block> {
    let facts = [trial::findings(result), trial::facts(result, trial::offered(result))].concat();
    [vec![Block::Facts(facts)], trial::details(result)].concat()
}

/// One trial of a result, counted from 1.
pub fn trial_outline(saved: &Saved, number: usize) -> Option<Vec<Block>> {
    let result = saved.trials.get(number.checked_sub(1)?)?;
    let title = Block::Title(format!("{}, trial {number}", origin::title(saved)));
    Some([vec![title, trial::answer(result)], whole_trial(result)].concat())
}
