//! Reads the part of the RPC language (RFC 4506 and RFC 5531) that `xdr/` uses.

use super::{Field, Procedure, Spec, Type};

struct Parser<'a> {
    words: std::iter::Peekable<std::vec::IntoIter<&'static str>>,
    spec: &'a mut Spec,
}

fn words(mut text: &'static str) -> Vec<&'static str> {
    let mut words = Vec::new();
    while let Some(start) = text.find(|c: char| !c.is_whitespace()) {
        text = &text[start..];
        if text.starts_with("/*") {
            text = text.split_once("*/").unwrap().1;
            continue;
        }
        let end = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap().max(1);
        words.push(&text[..end]);
        text = &text[end..];
    }
    words
}

pub fn add_file(spec: &mut Spec, text: &'static str) {
    let mut parser = Parser { words: words(text).into_iter().peekable(), spec };
    while let Some(keyword) = parser.words.next() {
        parser.definition(keyword);
        parser.expect(";");
    }
}

impl Parser<'_> {
    fn next(&mut self) -> &'static str {
        self.words.next().unwrap()
    }

    fn take(&mut self, word: &str) -> bool {
        self.words.next_if(|next| *next == word).is_some()
    }

    fn expect(&mut self, word: &str) {
        assert_eq!(self.next(), word);
    }

    fn number(&mut self) -> u32 {
        let word = self.next();
        match word.strip_prefix("0x") {
            Some(digits) => u32::from_str_radix(digits, 16).unwrap(),
            None => word.parse().unwrap_or_else(|_| self.spec.constants[word]),
        }
    }

    /// Reads `= NUMBER`, and makes it a constant.
    fn define(&mut self, name: &'static str) -> u32 {
        self.expect("=");
        let number = self.number();
        assert_eq!(self.spec.constants.insert(name, number), None, "{name} is defined twice");
        number
    }

    fn braced<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        self.expect("{");
        std::iter::from_fn(|| (!self.take("}")).then(|| item(self))).collect()
    }

    fn definition(&mut self, keyword: &str) {
        let (name, kind) = match keyword {
            "typedef" => self.field(),
            "struct" => (self.next(), Type::Struct(self.braced(Parser::member))),
            "enum" => (self.next(), Type::Enum(self.braced(Parser::variant))),
            "union" => (self.next(), self.union()),
            "const" => {
                self.variant();
                return;
            }
            "program" => return self.numbered_block(|p| p.version()),
            other => panic!("a definition starts with {other}"),
        };
        assert!(self.spec.types.insert(name, kind).is_none(), "{name} is defined twice");
    }

    fn variant(&mut self) -> (&'static str, u32) {
        let name = self.next();
        let number = self.define(name);
        self.take(",");
        (name, number)
    }

    fn base(&mut self) -> Type {
        match self.next() {
            "unsigned" if self.take("hyper") => Type::Hyper,
            "unsigned" => Type::Unsigned,
            "bool" => Type::Enum(vec![("FALSE", 0), ("TRUE", 1)]),
            "void" => Type::Struct(Vec::new()),
            name => Type::Named(name),
        }
    }

    fn field(&mut self) -> Field {
        let base = self.base();
        if self.words.peek() == Some(&";") {
            return ("", base);
        }
        if self.take("*") {
            return (self.next(), Type::Optional(base.into()));
        }
        let name = self.next();
        if self.take("[") {
            assert!(matches!(base, Type::Named("opaque")), "{name} is a fixed list");
            let bytes = self.number();
            self.expect("]");
            return (name, Type::FixedBytes(bytes));
        }
        if !self.take("<") {
            return (name, base);
        }
        let most = if self.words.peek() == Some(&">") { u32::MAX } else { self.number() };
        self.expect(">");
        match base {
            Type::Named("opaque" | "string") => (name, Type::Bytes(most)),
            _ => (name, Type::List(base.into(), most)),
        }
    }

    fn member(&mut self) -> Field {
        let field = self.field();
        self.expect(";");
        field
    }

    fn union(&mut self) -> Type {
        self.expect("switch");
        self.expect("(");
        let selector = self.field().into();
        self.expect(")");
        let arms = self.braced(|p| {
            let mut cases = Vec::new();
            while p.take("case") {
                cases.push(p.number());
                p.expect(":");
            }
            if p.take("default") {
                p.expect(":");
            }
            (cases, p.member())
        });
        Type::Union(selector, arms)
    }

    fn numbered_block(&mut self, item: impl FnMut(&mut Self)) {
        let name = self.next();
        self.braced(item);
        self.define(name);
    }

    fn version(&mut self) {
        self.expect("version");
        self.numbered_block(|p| {
            let (results, name) = (p.base(), p.next());
            p.expect("(");
            let args = p.base();
            p.expect(")");
            let number = p.define(name);
            p.expect(";");
            p.spec.procedures.insert(name, Procedure { number, args, results });
        });
        self.expect(";");
    }
}
