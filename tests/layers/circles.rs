//! No files import each other in a circle, so each can be understood after those that it uses.
//!
//! An import leads to the file that defines the item, so declaring or re-exporting a child is none.
//! A parent may define types for its children and also call them, since a folder is then one
//! module cut into files. So a circle is allowed only if it goes both down into a child and up to a
//! parent.

use std::collections::BTreeSet;
use std::path::PathBuf;

use crate::imports::{Graph, Names, imports};
use crate::source::product_files;

/// Each import that is part of a circle.
fn in_circles(files: &[(PathBuf, String)]) -> Vec<String> {
    let mut found = BTreeSet::new();
    for goes_up in [false, true] {
        let mut graph = imports(files);
        for (from, used) in &mut graph {
            used.retain(|to| !if goes_up { to.starts_with(from) } else { from.starts_with(to) });
        }
        for (from, used) in &graph {
            let circular = used.iter().filter(|to| leads(&graph, to, from));
            found.extend(circular.map(|to| format!("{} -> {}", from.join("/"), to.join("/"))));
        }
    }
    found.into_iter().collect()
}

fn leads<'a>(graph: &Graph<'a>, from: &Names<'a>, to: &Names<'a>) -> bool {
    let (mut seen, mut next) = (BTreeSet::new(), vec![from]);
    while let Some(module) = next.pop() {
        next.extend(graph[module].iter().filter(|&used| seen.insert(used)));
    }
    seen.contains(to)
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let found = in_circles(&product_files());
    assert!(found.is_empty(), "these imports form circles:\n{}", found.join("\n"));
}

#[test]
fn each_kind_of_circle_is_seen() {
    let pair = &["m/a -> m/b", "m/b -> m/a"][..];
    for (parent, a, b, expected) in [
        ("", "use super::b::B;", "use crate::m::{a::{self, A}};", pair),
        ("", "fn f() { super::b::g::<u8>() }", "use super::a as other;", pair),
        ("pub use a::A as C;", "use super::b; struct A;", "use super::C;", pair),
        ("pub use a::*;", "use super::b; struct A;", "use crate::m::A;", pair),
        ("pub use a::A; pub use b::B;", "struct A;", "use super::A; struct B;", &[]),
        ("", "use super::b;", "// super::a\n#[cfg(test)]\nmod tests { use super::a; }", &[]),
        ("struct P; fn f() { a::g() }", "use super::P; fn g() {}", "", &[]),
        ("fn f() { a::g() }", "use crate::n; fn g() {}", "", &["m -> m/a", "m/a -> n", "n -> m"]),
        ("use crate::n; fn f() {}", "", "", &["m -> n", "n -> m"]),
    ] {
        let files = [
            ("lib.rs", ""),
            ("m/mod.rs", parent),
            ("m/a.rs", a),
            ("m/b.rs", b),
            ("n.rs", "use crate::m::f;"),
        ];
        let files = files.map(|(path, source)| (path.into(), source.into()));
        assert_eq!(in_circles(&files), expected, "{parent} | {a} | {b}");
    }
}
