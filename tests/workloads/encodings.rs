//! Files that are not UTF-8 are read rightly or refused, and never misread.

use crate::{assert_refused, import, sample, version_4};

#[test]
fn a_name_whose_encoding_is_guessed_is_pointed_out() {
    for (file, name, encoding) in [
        (&b"name = 'caf\xe9'"[..], "café", "windows-1252"),
        (b"name = '12 \xb5s'", "12 µs", "windows-1252"),
        (b"name = 'caf\xc3\xa9 \xff'", "cafÃ© ÿ", "windows-1252"),
        (b"n\0a\0m\0e\0=\0'\0\xe9\0'\0", "é", "windows-1252"),
    ] {
        let guessed = import(file).unwrap();
        assert_eq!(guessed.workload.name, name);
        assert!(guessed.notes.concat().contains(encoding), "{:?}", guessed.notes);
    }
    assert!(import(b"# caf\xe9\nname = 'cafe'").unwrap().notes.is_empty());
    let broken = import(b"\xef\xbb\xbfname = 'caf\xff'").unwrap().workload;
    assert!(broken.warnings().concat().contains("cannot be decoded"));
}

#[test]
fn utf_32_unmarked_utf_16_and_latin_1_give_the_same_workload() {
    let names = ["nfsstat-s.txt", "mountstats.txt", "sfs-mix.txt", "version-1.toml"];
    for name in names.into_iter().chain(version_4::SAMPLES) {
        let text = sample(name).replace('\n', "\r\n");
        let marked = || "\u{feff}".chars().chain(text.chars()).map(u32::from);
        let spaces = if text.is_ascii() { "\u{a0}" } else { " " };
        let forms: [Vec<u8>; 5] = [
            marked().flat_map(u32::to_le_bytes).collect(),
            marked().flat_map(u32::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.replace(' ', spaces).chars().map(|letter| letter.try_into().unwrap()).collect(),
        ];
        let expected = import(&text).unwrap();
        for (index, form) in forms.iter().enumerate() {
            let mut imported = import(form).unwrap();
            // A name outside ASCII rests on a guess.
            imported.notes.retain(|note| text.is_ascii() || !note.contains("windows-1252"));
            assert_eq!(imported, expected, "{name}, form {index}");
        }
    }
}

#[test]
fn a_terminals_other_escapes_hide_no_line() {
    for name in ["nfsstat-s.txt", "mountstats.txt", "sfs-mix.txt"] {
        let text = sample(name);
        // As a shell marks where a command's output begins, and as `tput sgr0` ends a colour.
        let shown = format!("\x1b]133;C\x1b\\{}", text.replace('\n', "\x1b(B\x1b[m\n"));
        assert_eq!(import(shown), import(text), "{name}");
    }
}

#[test]
fn a_file_with_a_hole_or_with_letters_that_cannot_be_read_is_refused() {
    let unmarked = "name = 'тест'".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in [b"getattr 6\0\0\0\0\0\x000\nread 40\n".to_vec(), unmarked] {
        assert_refused(import(file), &["not text", "UTF-8"]);
    }
}
