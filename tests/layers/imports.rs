//! Finds the files that define what each file names. It reads paths, so it does not see a method
//! that is called on a value whose type is never named.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::source::tokens;

/// Like `["cli", "flags"]`. The crate's root is empty.
pub type Names<'a> = Vec<&'a str>;
/// From each module that has a file, to those that it imports.
pub type Graph<'a> = BTreeMap<Names<'a>, BTreeSet<Names<'a>>>;

const DEFINING_WORDS: &[&str] = &["struct", "enum", "trait", "type", "fn", "const", "static"];
/// A longer chain of re-exports goes round in a loop.
const MAX_HOPS: usize = 8;

#[derive(Default)]
struct File<'a> {
    /// What each `use` binds, `*` for a glob, and the path that it stands for.
    bindings: Vec<(&'a str, Names<'a>)>,
    /// Every path but those that are only re-exported.
    used: Vec<Names<'a>>,
    defined: Vec<&'a str>,
}

impl<'a> File<'a> {
    fn parse(source: &'a str) -> File<'a> {
        let (tokens, mut file) = (tokens(source), File::default());
        let (mut at, mut re_exports, mut words) = (0, Vec::new(), BTreeSet::new());
        while at < tokens.len() {
            let (before, word) = (&tokens[..at], tokens[at]);
            at += usize::from(word == "use");
            let mut rest = &tokens[at..];
            let paths = take_paths(&mut rest, Vec::new());
            at = tokens.len() - rest.len();
            if word != "use" {
                file.defined.extend(rest.first().filter(|_| DEFINING_WORDS.contains(&word)));
                file.used.extend(paths.into_iter().map(|it| it.1).filter(|path| path.len() > 1));
                words.extend((before.last() != Some(&"mod")).then_some(word));
                continue;
            }
            file.bindings.extend(paths.clone());
            match before {
                [.., "pub" | ")"] => re_exports.extend(paths),
                _ => file.used.extend(paths.into_iter().map(|it| it.1)),
            }
        }
        let also_used = re_exports.into_iter().filter(|(name, _)| words.contains(name));
        file.used.extend(also_used.map(|it| it.1));
        file
    }
}

/// Takes one path, or a tree like `a::{b, c::d as e}`, and returns each name with its whole path.
fn take_paths<'a>(rest: &mut &[&'a str], mut path: Names<'a>) -> Vec<(&'a str, Names<'a>)> {
    let first = *rest.split_off_first().unwrap();
    if first == "{" && !path.is_empty() {
        let mut paths = Vec::new();
        while rest[0] != "}" {
            paths.extend(take_paths(rest, path.clone()));
            *rest = rest.strip_prefix(&[","]).unwrap_or(rest);
        }
        *rest = &rest[1..];
        return paths;
    }
    path.extend((first != "self" || path.is_empty()).then_some(first));
    let name = match **rest {
        [":", ":", ref after @ ..] => {
            *rest = after;
            return take_paths(rest, path);
        }
        ["as", name, ref after @ ..] => {
            *rest = after;
            name
        }
        _ => path[path.len() - 1],
    };
    vec![(name, path)]
}

struct Crate<'a>(BTreeMap<Names<'a>, File<'a>>);

impl<'a> Crate<'a> {
    /// The module that `path` names, or that defines what it names. `None` if that is elsewhere.
    fn resolve(&self, from: &[&'a str], path: &[&'a str], hops: usize) -> Option<Names<'a>> {
        let file = self.0.get(from).filter(|_| hops < MAX_HOPS)?;
        let Some((&name, rest)) = path.split_first() else { return Some(from.into()) };
        let child = [from, &[name]].concat();
        let bound = |name| file.bindings.iter().filter(move |it| it.0 == name).map(|it| &it.1[..]);
        let follow =
            |target: &[&'a str], path| self.resolve(from, &[target, path].concat(), hops + 1);
        match name {
            "crate" => self.resolve(&[], rest, hops),
            "super" => self.resolve(from.split_last()?.1, rest, hops),
            "self" => self.resolve(from, rest, hops),
            "*" => Some(from.into()),
            _ if self.0.contains_key(&child) => self.resolve(&child, rest, hops).or(Some(child)),
            _ => bound(name)
                .find_map(|target| follow(target, rest))
                .or_else(|| file.defined.contains(&name).then(|| from.into()))
                .or_else(|| {
                    bound("*").find_map(|glob| {
                        self.resolve(&follow(&glob[..glob.len() - 1], &[])?, path, hops + 1)
                    })
                }),
        }
    }
}

fn module_of(path: &Path) -> Names<'_> {
    let names = path.iter().map(|part| part.to_str().unwrap().trim_end_matches(".rs"));
    names.filter(|name| !["mod", "lib"].contains(name)).collect()
}

pub fn imports(files: &[(PathBuf, String)]) -> Graph<'_> {
    let all =
        Crate(files.iter().map(|(path, text)| (module_of(path), File::parse(text))).collect());
    let graph = all.0.iter().map(|(module, file)| {
        let used = file.used.iter().filter_map(|path| all.resolve(module, path, 0));
        (module.clone(), used.filter(|used| used != module).collect())
    });
    graph.collect()
}
