//! An interpreter of `xdr/*.x`: it makes random valid messages, and walks given ones. The bytes
//! are written and read by `xdr-codec`, not by the code under test.

mod attributes;
mod parse;

use std::collections::HashMap;
use std::sync::LazyLock;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::data::Op;

type Field = (&'static str, Type);

pub enum Type {
    Unsigned,
    Hyper,
    Bytes(u32),
    FixedBytes(u32),
    Named(&'static str),
    Enum(Vec<(&'static str, u32)>),
    Optional(Box<Type>),
    List(Box<Type>, u32),
    Struct(Vec<Field>),
    /// The arm without cases is the default.
    Union(Box<Field>, Vec<(Vec<u32>, Field)>),
}

pub struct Procedure {
    pub number: u32,
    pub args: Type,
    pub results: Type,
}

#[derive(Default)]
pub struct Spec {
    pub constants: HashMap<&'static str, u32>,
    pub types: HashMap<&'static str, Type>,
    pub procedures: HashMap<&'static str, Procedure>,
}

pub static SPEC: LazyLock<Spec> = LazyLock::new(|| {
    let mut spec = Spec::default();
    parse::add_file(&mut spec, include_str!("../../../xdr/rpc.x"));
    parse::add_file(&mut spec, include_str!("../../../xdr/portmap.x"));
    parse::add_file(&mut spec, include_str!("../../../xdr/mount.x"));
    parse::add_file(&mut spec, include_str!("../../../xdr/nfs3.x"));
    parse::add_file(&mut spec, include_str!("../../../xdr/nfs4.x"));
    parse::add_file(&mut spec, include_str!("../../../xdr/pnfs.x"));
    spec
});

pub fn nfs(op: Op) -> &'static Procedure {
    &SPEC.procedures[&format!("NFS_{}", op.name().to_uppercase())[..]]
}

fn arm(arms: &[(Vec<u32>, Field)], selector: u32) -> &Field {
    &arms.iter().find(|(cases, _)| cases.is_empty() || cases.contains(&selector)).unwrap().1
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Type {
    pub fn variants(&self) -> &[(&'static str, u32)] {
        let Type::Enum(all) = self else { panic!("it is no enumeration") };
        all
    }

    pub fn arm(&self, selector: u32) -> &Field {
        let Type::Union(_, arms) = self else { panic!("it is no union") };
        arm(arms, selector)
    }

    pub fn random(&self, seed: u64) -> Vec<u8> {
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut maker = Maker { random, out: Vec::new(), data_bytes: 0 };
        maker.make("", self);
        maker.out
    }

    /// Panics unless `bytes` are exactly one value.
    pub fn walk(&self, mut bytes: &[u8]) -> Fields {
        let fields = self.walk_front(&mut bytes);
        assert_eq!(bytes, [0; 0], "bytes are left over");
        fields
    }

    pub fn walk_front(&self, bytes: &mut &[u8]) -> Fields {
        let mut fields = Fields::default();
        fields.walk("", self, bytes);
        fields
    }
}

struct Maker {
    random: Xoshiro256PlusPlus,
    out: Vec<u8>,
    /// A field named `data_bytes` gives the length of the `data` after it.
    data_bytes: u32,
}

impl Maker {
    fn word(&mut self, word: u32) -> u32 {
        xdr_codec::pack(&word, &mut self.out).unwrap();
        word
    }

    /// Returns the value of an enumeration.
    fn make(&mut self, name: &str, kind: &Type) -> u32 {
        let any: u32 = self.random.random();
        match kind {
            Type::Unsigned if name == "data_bytes" => self.data_bytes = self.word(any % 200),
            Type::Unsigned => _ = self.word(any),
            Type::Hyper => xdr_codec::pack(&self.random.random::<u64>(), &mut self.out).unwrap(),
            Type::Bytes(most) => {
                let bytes = match name {
                    "data" => self.data_bytes,
                    "tag" | "contents" => any % 40,
                    // Never empty, because a handle may not be.
                    _ => 1 + any % if *most <= 128 { *most } else { 64 },
                };
                let mut data = vec![0; bytes as usize];
                self.random.fill(&mut data[..]);
                xdr_codec::pack_opaque_flex(&data, None, &mut self.out).unwrap();
            }
            Type::FixedBytes(bytes) => {
                (0..bytes / 4).for_each(|_| _ = self.make("", &Type::Unsigned))
            }
            Type::Named(attributes::SET) => self.make_attributes(),
            Type::Named(other) => return self.make(name, &SPEC.types[other]),
            // Success comes first, and has the most to check.
            Type::Enum(all) if name == "status" && self.random.random() => {
                return self.word(all[0].1);
            }
            Type::Enum(all) => return self.word(all[any as usize % all.len()].1),
            Type::Optional(inner) => self.repeat((any % 3).min(1), inner),
            Type::List(inner, most) => self.repeat(any % (most.min(&16) + 1), inner),
            Type::Struct(fields) => {
                fields.iter().for_each(|(name, kind)| _ = self.make(name, kind))
            }
            Type::Union(selector, arms) => {
                let (name, kind) = arm(arms, self.make(selector.0, &selector.1));
                self.make(name, kind);
            }
        }
        0
    }

    fn repeat(&mut self, count: u32, kind: &Type) {
        (0..self.word(count)).for_each(|_| _ = self.make("", kind));
    }
}

/// A message's values in order, each under its path: `.ok.attrs.size`.
#[derive(Debug, Default)]
pub struct Fields {
    numbers: Vec<(String, u64)>,
    strings: Vec<(String, Vec<u8>)>,
    /// All of them as `size=5`, with enumerations by name and bytes in hex.
    pub words: Vec<String>,
}

impl Fields {
    pub fn numbers(&self, path_end: &str) -> Vec<u64> {
        self.numbers.iter().filter(|(path, _)| path.ends_with(path_end)).map(|f| f.1).collect()
    }

    pub fn strings(&self, path_end: &str) -> Vec<&[u8]> {
        self.strings.iter().filter(|(path, _)| path.ends_with(path_end)).map(|f| &f.1[..]).collect()
    }

    pub fn number(&self, path_end: &str) -> u64 {
        *self.numbers(path_end).first().unwrap_or_else(|| panic!("no {path_end} in {self:?}"))
    }

    fn walk(&mut self, path: &str, kind: &Type, bytes: &mut &[u8]) {
        let word = |bytes: &mut &[u8]| xdr_codec::unpack::<_, u32>(bytes).expect(path);
        match kind {
            Type::Unsigned => self.add_number(path, word(bytes).into(), None),
            Type::Hyper => self.add_number(path, xdr_codec::unpack(bytes).expect(path), None),
            Type::Bytes(most) => {
                let most = Some(bytes.len().min(*most as usize));
                let (string, _) = xdr_codec::unpack_opaque_flex(bytes, most).expect(path);
                self.add_string(path, string);
            }
            Type::FixedBytes(count) => {
                self.add_string(path, bytes.split_off(..*count as usize).expect(path).into());
            }
            Type::Named(attributes::SET) => self.walk_attributes(path, bytes),
            Type::Named(other) => self.walk(path, &SPEC.types[other], bytes),
            Type::Enum(all) => {
                let value = word(bytes);
                let known = all.iter().find(|known| known.1 == value);
                let (name, _) = known.unwrap_or_else(|| panic!("{path} is {value}"));
                self.add_number(path, value.into(), Some(name));
            }
            Type::Optional(inner) => self.repeat(path, word(bytes), 1, inner, bytes),
            Type::List(inner, most) => self.repeat(path, word(bytes), *most, inner, bytes),
            Type::Struct(fields) => fields.iter().for_each(|field| self.field(path, field, bytes)),
            Type::Union(selector, arms) => {
                self.field(path, selector, bytes);
                self.field(path, arm(arms, self.numbers.last().unwrap().1 as u32), bytes);
            }
        }
    }

    fn add_number(&mut self, path: &str, number: u64, name: Option<&str>) {
        self.add_word(path, name.map_or(number.to_string(), String::from));
        self.numbers.push((path.into(), number));
    }

    fn add_string(&mut self, path: &str, string: Vec<u8>) {
        self.add_word(path, hex(&string));
        self.strings.push((path.into(), string));
    }

    fn add_word(&mut self, path: &str, value: String) {
        self.words.push(format!("{}={value}", path.rsplit('.').next().unwrap()));
    }

    fn field(&mut self, path: &str, (name, kind): &Field, bytes: &mut &[u8]) {
        self.walk(&format!("{path}.{name}"), kind, bytes);
    }

    fn repeat(&mut self, path: &str, count: u32, most: u32, kind: &Type, bytes: &mut &[u8]) {
        assert!(count <= most, "{path} has {count} items");
        (0..count).for_each(|_| self.walk(path, kind, bytes));
    }
}
