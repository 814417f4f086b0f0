//! One or several results as a web page.

use super::markup::html;
use crate::report::Named;
use crate::report::content::full_report::outlines;
use crate::report::elements::block::Block;

pub fn page(results: &[Named]) -> String {
    let mut articles = outlines(results);
    articles.iter_mut().for_each(|blocks| lead_with_plot(blocks));
    html(&articles)
}

/// A terminal shows the end of a report and a browser its start, so the main plot moves up.
fn lead_with_plot(blocks: &mut [Block]) {
    let table = blocks.iter().position(|block| matches!(block, Block::Table(_)));
    let plot = blocks.iter().position(|block| {
        matches!(block, Block::Charts(charts) if charts.iter().any(|chart| chart.in_terminal))
    });
    if let Some((table, plot)) = table.zip(plot).filter(|(table, plot)| table < plot) {
        blocks[table..=plot].rotate_right(1);
    }
}
