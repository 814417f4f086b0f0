//! Says what was removed from an export.

use crate::data::Setup;
use crate::data::units::printable;
use crate::report::figures::counted;
use crate::report::origin;
use crate::rig::Cleaned;

const MAX_NAMES_SHOWN: usize = 10;

pub fn clean_summary(cleaned: &Cleaned, setup: &Setup) -> String {
    if cleaned.by_export.is_empty() {
        return of_one_export(cleaned, setup, &origin::server(setup));
    }
    let each = cleaned.by_export.iter().zip(&setup.targets);
    let lines = each.map(|(own, target)| of_one_export(own, setup, &target.to_string()));
    lines.collect::<Vec<_>>().join("\n")
}

fn of_one_export(cleaned: &Cleaned, setup: &Setup, server: &str) -> String {
    let place = printable(format!("{} on {server}", setup.dir).as_bytes());
    if !cleaned.found {
        return format!("nothing to remove: there is no folder {place}");
    }
    let (files, dirs) = (counted(cleaned.files, "file"), counted(cleaned.dirs, "folder"));
    let mut text = format!("removed {files} and {dirs} from {place}");
    if !cleaned.left_alone.is_empty() {
        text += "\nthese are not wbgen's, so they stay, and so does the folder:";
    }
    for name in cleaned.left_alone.iter().take(MAX_NAMES_SHOWN) {
        text += &format!("\n  {}", printable(name.as_bytes()));
    }
    if cleaned.left_alone.len() > MAX_NAMES_SHOWN {
        text += "\n  and more";
    }
    text
}
