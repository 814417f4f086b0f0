//! A result's JSON document: begins, writes and reads it.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::Deserialize;

use crate::cli::flags::target::word_as_text;
use crate::data::units::bytes_text;
use crate::data::{Command, DecodedText, Failure, Machine, Saved, Status};

/// Some thousands of trials.
const MAX_BYTES: u64 = 1 << 30;
const NAME_A_RESULT: &str = "Name a file that wbgen wrote with --json.";

/// A result of this process that holds nothing yet.
pub fn begin(command: Command, seed: Option<u64>, label: Option<String>) -> Saved {
    Saved {
        schema: Saved::SCHEMA,
        command,
        status: Status::Running,
        failure: None,
        label,
        version: env!("CARGO_PKG_VERSION").into(),
        commit: Some(env!("WBGEN_COMMIT").into()),
        argv: std::env::args_os().map(|word| word_as_text(&word)).collect(),
        started: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
        elapsed_s: 0.0,
        // Short enough to type again.
        seed: seed.unwrap_or_else(|| rand::random::<u32>().into()),
        machine: this_machine(),
        plan: None,
        facts: None,
        calls: Default::default(),
        operations: Default::default(),
        trials: Vec::new(),
        peak: None,
        rating: None,
        check: Vec::new(),
        clients: Vec::new(),
        study: None,
        measurement: None,
        first_readings: Vec::new(),
        failover: None,
        read_back: None,
        requirements: Vec::new(),
        metadata: None,
        phases: Vec::new(),
        tenants: Vec::new(),
        job: None,
        steps: Vec::new(),
        name: None,
        exit_code: None,
        changes: Vec::new(),
    }
}

fn this_machine() -> Machine {
    let names = rustix::system::uname();
    let field = |file: &str, key: &str| {
        let text = fs::read_to_string(file).ok()?;
        let (_, value) = text.lines().find(|line| line.starts_with(key))?.split_once(':')?;
        Some(value.trim().to_string())
    };
    let memory = field("/proc/meminfo", "MemTotal");
    Machine {
        hostname: names.nodename().to_string_lossy().into(),
        kernel: names.release().to_string_lossy().into(),
        arch: names.machine().to_string_lossy().into(),
        cpu: field("/proc/cpuinfo", "model name"),
        cores: std::thread::available_parallelism().map_or(1, usize::from),
        memory_bytes: memory.and_then(|text| crate::data::units::parse_bytes(&text).ok()),
    }
}

pub fn to_json(saved: &Saved) -> Vec<u8> {
    let mut json = serde_json::to_vec(saved).expect("every key of a result is text");
    json.push(b'\n');
    json
}

/// `-` is standard input.
pub fn load(path: &Path) -> Result<Saved, Failure> {
    let name = path.display();
    let bytes = read_limited(path)
        .map_err(|error| Failure::new(format!("cannot read {name}: {error}"), NAME_A_RESULT))?;
    parse(&bytes).map_err(|(fault, remedy)| Failure::new(format!("{name} {fault}"), remedy))
}

fn read_limited(path: &Path) -> std::io::Result<Vec<u8>> {
    let file = File::open(if path == "-" { Path::new("/dev/stdin") } else { path })?;
    let too_large = || std::io::Error::other(format!("it is over {}", bytes_text(MAX_BYTES)));
    if file.metadata()?.len() > MAX_BYTES {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    (&file).take(4096).read_to_end(&mut bytes)?;
    // An endless stream of something else is refused by its beginning.
    if bytes.contains(&b'{') {
        (&file).take(MAX_BYTES).read_to_end(&mut bytes)?;
    }
    if bytes.len() as u64 > MAX_BYTES { Err(too_large()) } else { Ok(bytes) }
}

/// An error says what is wrong with the file, and the remedy.
pub fn parse(bytes: &[u8]) -> Result<Saved, (String, &'static str)> {
    #[derive(Deserialize)]
    struct Header {
        schema: u64,
    }
    let DecodedText { text, guessed_encoding, is_lossy } = DecodedText::of(bytes);
    let restore = "Use an unchanged copy of the file.";
    if !text.trim_start().starts_with('{') {
        return Err(("is not a wbgen result: it holds no JSON object".into(), NAME_A_RESULT));
    }
    // A result names the export and the commands that `--resume` will use, so a guess will not do.
    if is_lossy || guessed_encoding.is_some() {
        return Err(("is not UTF-8".into(), restore));
    }
    let damaged = |error| (format!("is damaged: {error}"), restore);
    match serde_json::from_str::<Header>(&text) {
        Err(error) if error.is_data() => {
            Err((format!("is not a wbgen result: {error}"), NAME_A_RESULT))
        }
        Err(error) => Err(damaged(error)),
        Ok(Header { schema: 0 }) => Err(("has schema 0, which no wbgen writes".into(), restore)),
        Ok(Header { schema }) if schema > Saved::SCHEMA.into() => Err((
            format!("has schema {schema}, and this wbgen reads up to {}", Saved::SCHEMA),
            "Open it with a newer wbgen.",
        )),
        Ok(_) => {
            let saved: Saved = serde_json::from_str(&text).map_err(damaged)?;
            let no_time = || ("is damaged: `started` is no RFC 3339 time".into(), restore);
            Ok(Saved { started: in_utc(&saved.started).ok_or_else(no_time)?, ..saved })
        }
    }
}

/// Tools that rewrite JSON, such as PowerShell, give a time in their own zone.
fn in_utc(time: &str) -> Option<String> {
    const YEAR_10000_S: u64 = 253_402_300_800;
    let time = time.to_ascii_uppercase();
    let (local, zone) = time.split_at(time.rfind(['Z', '+', '-'])?);
    let local = humantime::parse_rfc3339_weak(local.trim_end()).ok()?;
    let digits = if zone == "Z" { "00".into() } else { zone[1..].replace(':', "") };
    let (hours, minutes) =
        format!("{digits:0<4}").parse::<u16>().ok().map(|it| (it / 100, it % 100))?;
    let is_offset = matches!(digits.len(), 2 | 4) && hours < 24 && minutes < 60;
    let offset = is_offset.then(|| Duration::from_mins(u64::from(hours * 60 + minutes)))?;
    let utc = if zone.starts_with('-') { local + offset } else { local - offset };
    let is_printable = utc.duration_since(UNIX_EPOCH).ok()?.as_secs() < YEAR_10000_S;
    is_printable.then(|| humantime::format_rfc3339_seconds(utc).to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_results_time_may_have_any_offset() {
        let read = |started: &str| {
            let saved = Saved { started: started.into(), ..begin(Command::Run, None, None) };
            parse(&to_json(&saved)).map(|saved| saved.started).ok()
        };
        for time in [
            "2025-03-01T00:30:00Z",
            "2025-03-01t00:30:00.000z",
            "2025-03-01T00:30:00+00:00",
            "2025-03-01T06:00:00+05:30",
            "2025-02-28 16:30:00 -0800",
            "2025-03-01T02:30:00+02",
        ] {
            assert_eq!(read(time).as_deref(), Some("2025-03-01T00:30:00Z"), "{time}");
        }
        let edges = ["1970-01-01T00:00:00+01:00", "9999-12-31T23:59:59-01:00"];
        for time in ["", "2025-03-01T00:30:00", "2025-03-01T00:30:00+25:00"].iter().chain(&edges) {
            assert_eq!(read(time), None, "{time}");
        }
    }
}
