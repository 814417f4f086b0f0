//! The jobs that wbgen ships, which are ordinary job files.

pub const NAMES: [&str; 2] = ["acceptance", "four-corners"];

/// What stands for each blank in the full form, and in the quick one.
const BLANKS: [(&str, [&str; 2]); 9] = [
    ("{corner}", ["60s", "4s"]),
    ("{corner_set}", ["16GiB", "512MiB"]),
    ("{metadata_files}", ["200k", "5k"]),
    ("{rating_files}", ["100k", "2k"]),
    ("{hold}", ["60s", "4s"]),
    ("{points}", ["10", "4"]),
    ("{point_length}", ["", "duration = \"2s\"\n"]),
    ("{steady_rate}", ["1k", "300"]),
    ("{verified_files}", ["10k", "500"]),
];

pub fn text(name: &str, is_quick: bool) -> Option<String> {
    let (title, rest) = match name {
        "acceptance" => ("Acceptance test", include_str!("after_corners.toml")),
        "four-corners" => ("Four corners", ""),
        _ => return None,
    };
    let form = if is_quick { ", quick form" } else { "" };
    let head = format!(
        "# Run it with: wbgen job FILE filer:/vol/a --html report.html\n\
         # Each key is a flag. Those up here hold for every step, and a step's own override them.\n\
         version = 1\ntitle = \"{title}{form}\"\n\n\
         [system]   # free text, for the report\n# model = \"\"\n# firmware = \"\"\n"
    );
    let fill = |text: String, (blank, values): &(&str, [&str; 2])| {
        text.replace(blank, values[usize::from(is_quick)])
    };
    Some(BLANKS.iter().fold(head + include_str!("corners.toml") + rest, fill))
}
