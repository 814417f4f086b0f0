//! The manual's commands run, and its links lead somewhere.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use wbgen::server;

use crate::shell::Shell;

const SHIM: &str = include_str!("docs-shim.sh");
/// Makes the results and the scripts that a page's commands take for granted.
const PREPARATIONS: [(&str, &str); 4] = [
    ("results.md", "wbgen peak filer:/vol/a --json peak.json"),
    ("studies.md", "echo 'echo 5 # $WBGEN_FACTOR_' > fio.sh"),
    (
        "comparing.md",
        "cp run.json before.json && cp run.json after.json &&
         echo 'true $WBGEN_FACTOR_' > set-threads.sh && chmod +x set-threads.sh",
    ),
    (
        "self-scaling.md",
        "wbgen study scale --max-bytes 2TiB --command 'echo 5 # $WBGEN_FACTOR_' --json a.json &&
         cp a.json b.json",
    ),
];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension().is_some_and(|it| it == "md"))
        .chain([root().join("README.md")])
        .collect()
}

/// The lines of a page's `sh` blocks that start with `wbgen`. Those that need root start with `sudo`.
fn commands(page: &str) -> Vec<String> {
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let text = blocks.collect::<String>().replace("\\\n", " ");
    text.lines().filter(|line| line.starts_with("wbgen ")).map(String::from).collect()
}

/// With the files that the manual's commands take for granted.
fn prepared_shell() -> Shell {
    let shell = Shell::new();
    let counters = |getattrs: u32| {
        let (three, four) = (" 0".repeat(20), " 0".repeat(67));
        format!("proc3 22 0 {getattrs}{three}\nproc4 69 0 {getattrs}{four}\n")
    };
    for (name, text) in
        [("before", counters(5)), ("after", counters(9)), ("nfsstat.txt", counters(9))]
    {
        fs::write(shell.path(name), text).unwrap();
    }
    fs::create_dir(shell.path("bin")).unwrap();
    fs::write(shell.path("bin/wbgen"), SHIM).unwrap();
    fs::set_permissions(shell.path("bin/wbgen"), fs::Permissions::from_mode(0o755)).unwrap();
    shell
}

#[test]
fn the_commands_run() {
    let server = server::spawn(server::Options::default()).unwrap();
    let (target, real) = (format!("nfs://{}/", server.address()), env!("CARGO_BIN_EXE_wbgen"));
    let prelude = format!("export TEST_TARGET={target} REAL_WBGEN='{real}' PATH=$PWD/bin:$PATH");
    let mut count = 0;
    for page in pages() {
        let shell = prepared_shell();
        for (_, preparation) in PREPARATIONS.iter().filter(|(name, _)| page.ends_with(name)) {
            shell.run(&format!("{prelude}; {preparation}")).exits(0);
        }
        for command in commands(&fs::read_to_string(&page).unwrap()) {
            shell.run(&format!("{prelude}; {command}")).exits(0);
            count += 1;
        }
    }
    assert!(count >= 20, "only {count} commands were found");
}

fn anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let headings = text.lines().filter(|line| line.starts_with('#'));
    let plain = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|it: char| !it.is_alphanumeric() && it != '-', "")
    };
    headings.map(plain).collect()
}

#[test]
fn the_manual_can_be_read_in_one_sitting() {
    let words = |page| fs::read_to_string(page).unwrap().split_whitespace().count();
    let total: usize = pages().into_iter().map(words).sum();
    assert!(total <= 26_000, "{total} words");
}

#[test]
fn the_links_lead_to_headings_and_the_readme_lists_every_page() {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    for page in pages() {
        let name = page.file_name().unwrap().to_str().unwrap();
        assert!(name == "README.md" || readme.contains(&format!("(docs/{name})")), "{name}");
        for link in fs::read_to_string(&page).unwrap().split("](").skip(1) {
            let link = link.split(')').next().unwrap();
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let path = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(file.contains("://") || path.exists(), "{name}: {file}");
            assert!(
                anchor.is_empty() || anchors(&path).iter().any(|it| it == anchor),
                "{name}: {link}"
            );
        }
    }
}
