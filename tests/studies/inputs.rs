//! The numbers that commands print, and plans as editors save them.

use serde_json::Value;

use crate::shell::Shell;

const PLAN: &str = include_str!("samples/plans/surface.toml");
/// Prints `$1` and `$2` in turn.
const BY_TURNS: &str = r#"if [ -e odd ]; then rm odd; echo "$2"; else touch odd; echo "$1"; fi"#;

fn shell_with_script() -> Shell {
    let shell = Shell::new();
    std::fs::write(shell.path("turns"), BY_TURNS).unwrap();
    shell
}

#[test]
fn a_known_unit_is_converted_and_the_text_that_was_read_is_shown() {
    let shell = shell_with_script();
    shell
        .run("wbgen measure --json a -- sh turns 'copied, 0.8 s, 1330 MB/s' '0.8 s, 1.33 GB/s'")
        .exits(0)
        .says("read 1330 MB/s in \"copied, 0.8 s, 1330 MB/s\"")
        .prints("figures are in MB/s");
    assert_eq!(shell.json("a")["measurement"]["estimate"]["mean"], 1330.0);

    shell.run(r"wbgen measure --json b -- printf '\033[1m2.66 GB/s\033[0m'").exits(0);
    let compared = shell.run("wbgen compare a b --json -").json();
    assert_eq!(compared["study"]["comparison"]["ranking"][0]["mean"], 2660.0);
    shell.run("wbgen measure --json c -- echo 5 ms").exits(0);
    shell.run("wbgen compare a c").exits(1).says("c is in ms");
}

#[test]
fn a_change_of_an_unknown_unit_and_a_number_in_groups_are_refused() {
    let shell = shell_with_script();
    shell.run("wbgen measure -- sh turns '900 ops' '1.1 kops'").exits(1).says("1.1 kops after 900");
    for number in ["1.234,5", "1 234 567"] {
        shell
            .run(&format!("wbgen measure -- echo {number}"))
            .exits(1)
            .says("one number or several");
    }
}

#[test]
fn a_resumed_study_keeps_the_unit_of_each_metric() {
    let shell = Shell::new();
    let command =
        "'case $WBGEN_FACTOR_N in 1) echo 5 MB/s 2 ms;; *) [ -e on ] && echo 2 GB/s 1 s;; esac'";
    let study = "wbgen study surface --json s --factor n=1,2 --metric bw,time";
    shell.run(&format!("{study} --command {command}")).exits(1).says("time: read 2 ms");
    shell.run("touch on; wbgen --resume s").exits(0).prints("figures are in ms");
    let metrics = &shell.json("s")["study"]["samples"][1]["metrics"];
    assert_eq!(*metrics, serde_json::json!({ "bw": 2000.0, "time": 1000.0 }));
}

fn planned(bytes: impl AsRef<[u8]>) -> [Value; 2] {
    let shell = Shell::new();
    std::fs::write(shell.path("p"), bytes).unwrap();
    let result = shell.run("wbgen study --plan p --dry-run --json -").exits(0).json();
    [result["plan"].clone(), result["study"]["plan"].clone()]
}

#[test]
fn a_plan_means_the_same_however_it_is_saved() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let words = ["study", "surface", "design", "d-optimal", "2m", "version", "factors", "cleanup"];
    let upper =
        words.iter().fold(PLAN.to_string(), |it, word| it.replace(word, &word.to_uppercase()));
    let forms: [Vec<u8>; 8] = [
        PLAN.replace("version = 1", "version = '1'").into(),
        utf16(PLAN),
        utf16(&format!("\u{feff}{}", PLAN.replace('\n', "\r\n"))),
        PLAN.replace('\n', "\r").into(),
        [b"# caf\xe9\n", PLAN.as_bytes()].concat(),
        PLAN.replace(" = ", "\u{a0}=\u{a0}").into(),
        format!("$ cat p\n```toml\n{PLAN}```").into(),
        upper.into(),
    ];
    let expected = planned(PLAN);
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(planned(form), expected, "form {index}");
    }
}

#[test]
fn a_plans_script_is_kept_as_it_is_and_lost_bytes_get_a_warning() {
    let script = "cut -d'\t' \\\n> Out\n$WBGEN_FACTOR_N\n";
    let plan = format!("study = 'surface'\nfactors.n = [1]\ncommand = '''\n{script}'''\n");
    assert_eq!(planned(&plan)[1]["command"], script);
    let shell = Shell::new();
    for (label, warning) in [
        (&b"\xc3\xa9\xff"[..], "is not UTF-8"),
        (b"\xe9", "windows-1252"),
        (b"a\xc2\xa0b", "no-break space"),
    ] {
        std::fs::write(shell.path("p"), [b"label = '", label, b"'\n", PLAN.as_bytes()].concat())
            .unwrap();
        shell.run("wbgen study --plan p --dry-run").exits(0).says(warning);
    }
}
