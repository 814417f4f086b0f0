//! Each stated limit, with its quick refusal; and text from the server on the terminal.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use wbgen::data::{IncidentKind, Setup, Transport};
use wbgen::proto::record::{MAX_RECORD_BYTES, mark};
use wbgen::testing::faulty_server::Faults;

use crate::support::*;

#[test]
fn a_flag_beyond_its_limit_is_refused_before_any_call() {
    let filer = Filer::sound();
    for (flag, limit) in [
        ("--rate max --depth 1048577", "1,048,576"),
        ("--rate 1 --connections 4097", "4,096"),
        ("--rate 1 --threads 1025", "1,024"),
        ("--rate 1 --files 1000000001", "1,000,000,000"),
        ("--rate 1 --transport udp --retries 17", "16"),
        ("--rate 1 --timeout 61m", "1h"),
    ] {
        let (code, _, message) = filer.spawn(flag).end();
        assert!(code == Some(2) && message.contains(limit), "{flag}: {message}");
    }
    assert_eq!(filer.0.lock().calls().values().sum::<u64>(), 0);
}

#[test]
fn a_set_too_large_for_wbgen_or_the_export_is_refused_before_anything_is_made() {
    let filer = Filer::sound();
    for (flags, cause) in [
        ("--rate 100M", "more than 1,000,000,000 files"),
        ("--rate 1 --files 1.1M --file-size 1TiB", "more on the export"),
    ] {
        let (code, _, message) = filer.spawn(flags).end();
        assert!(code == Some(1) && message.contains(cause), "{flags}: {message}");
        assert!(message.contains("--files"));
    }
    assert_eq!(filer.paths(), [""; 0]);
}

#[test]
fn an_input_beyond_its_limit_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((1 << 30) + 1).unwrap();
    let path = file.path().display();
    for (words, limit) in [
        (format!("--rate 1 --mix {path}"), "MiB"),
        ("mix import /dev/zero".into(), "MiB"),
        (format!("report {path}"), "1.00 GiB"),
        ("report /dev/zero".into(), "not a wbgen result"),
    ] {
        let (code, _, message) = Running::start(&words).end();
        assert!(matches!(code, Some(1 | 2)) && message.contains(limit), "{words}: {message}");
    }
}

/// Passes TCP on to `server`. When `spoil` is raised, one piece of a reply becomes `rubbish`.
fn relay(server: SocketAddr, spoil: Arc<AtomicBool>, rubbish: Vec<u8>) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let pass = move |mut from: TcpStream, mut to: TcpStream, spoil: Arc<AtomicBool>| {
        let rubbish = rubbish.clone();
        std::thread::spawn(move || {
            let mut room = vec![0; 1 << 16];
            while let Ok(bytes @ 1..) = from.read(&mut room) {
                _ = to.write_all(if spoil.swap(false, Relaxed) {
                    &rubbish
                } else {
                    &room[..bytes]
                });
            }
            _ = to.shutdown(Shutdown::Both);
        });
    };
    std::thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let far = TcpStream::connect(server).unwrap();
            pass(near.try_clone().unwrap(), far.try_clone().unwrap(), Arc::default());
            pass(far, near, spoil.clone());
        }
    });
    port
}

#[test]
fn an_oversized_record_is_refused_in_set_up() {
    let filer = Filer::sound();
    let port = relay(filer.0.address(), Arc::new(true.into()), mark(MAX_RECORD_BYTES + 1).into());
    let setup = Setup { nfs_port: Some(port), ..filer.setup() };
    assert_refused(filer.read_with(&setup), "over 2 MiB", "--nfs-port");
}

#[test]
fn an_oversized_or_senseless_record_under_load_costs_only_its_connection() {
    for rubbish in [mark(MAX_RECORD_BYTES + 1).to_vec(), [&mark(8)[..], b"nonsense"].concat()] {
        on_each_link(&[Transport::Tcp], |filer, setup| {
            let spoil = Arc::new(AtomicBool::new(false));
            let nfs_port = Some(relay(filer.0.address(), spoil.clone(), rubbish.clone()));
            let mut client =
                Client::open(&Setup { nfs_port, ..setup }, &workload("null:1")).unwrap();
            let (trial, span_s) = client.during(|stage| {
                let from_s = stage.now_s();
                spoil.store(true, Relaxed);
                stage.await_successes(300);
                (from_s, stage.now_s())
            });
            incident(&trial, IncidentKind::ConnectionLost, span_s);
            assert_flawless(&trial);
        });
    }
}

#[test]
fn text_from_the_server_reaches_the_terminal_escaped() {
    let is_safe = |text: &str| !text.contains(|c: char| c.is_control() && c != '\n');
    let exports = (0..30).map(|n| [b"/\x1b[2J\r\x07\xff".as_slice(), &[b'A' + n]].concat());
    let filer = Filer::with(Faults { exports: Some(exports.collect()), ..Faults::default() });
    let (code, _, message) = filer.spawn("--rate 1").end();
    assert!(code == Some(1) && is_safe(&message), "{message:?}");
    assert!(message.contains(r"/\u{1b}[2J\r\u{7}") && message.contains("22 more"), "{message}");

    filer.heal();
    for path in [MARKER, "wbgen/a\x1b[2J", "wbgen/set-data-0000000000000000/b\u{9b}\n\u{202e}"] {
        filer.0.lock().plant_file(path);
    }
    let (code, report, _) = filer.spawn("clean").end();
    assert!(code == Some(0) && is_safe(&report), "{report:?}");
    assert!(report.contains(r"a\u{1b}[2J") && report.contains(r"b\u{9b}\n\u{202e}"), "{report}");
}

#[test]
fn under_a_limit_on_its_memory_it_runs_or_refuses() {
    for flags in ["--threads 64", "--connections 4096", "--files 100M", "--threads 1"] {
        let binary = std::env::var("WBGEN").unwrap_or(env!("CARGO_BIN_EXE_wbgen").into());
        let script = format!("ulimit -v 2000000; exec \"$0\" --rate 100 --duration 100ms {flags}");
        let ended =
            std::process::Command::new("sh").args(["-c", &script, &binary]).output().unwrap();
        let message = String::from_utf8_lossy(&ended.stderr);
        let is_refused = ended.status.code() == Some(1) && message.contains(&flags[..7]);
        assert!(is_refused || matches!(ended.status.code(), Some(0 | 3)), "{flags}: {message}");
    }
}
