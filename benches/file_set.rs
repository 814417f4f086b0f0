//! The client's memory for each file, and how fast sparse files are built on the built-in server.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::Duration;

const WBGEN: &str = env!("CARGO_BIN_EXE_wbgen");

struct Cost {
    peak_bytes: f64,
    /// All of the run but its load: mounting, building, and setting the workers up.
    set_up_s: f64,
}

fn peak_resident_bytes(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(kib.trim().strip_suffix(" kB")?.parse::<f64>().ok()? * 1024.0)
}

/// The server has a process of its own, so that its memory does not count.
fn cost_of(files: u64) -> Cost {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let serve =
        Command::new(WBGEN).args(["serve", "--listen", &address]).stdout(Stdio::piped()).spawn();
    let mut server = serve.unwrap();
    let mut announcement = BufReader::new(server.stdout.take().unwrap());
    announcement.read_line(&mut String::new()).unwrap();

    let result = tempfile::NamedTempFile::new().unwrap();
    let mut client = Command::new(WBGEN)
        .args([&format!("nfs://{address}/"), "--files", &files.to_string(), "--fill", "sparse"])
        .args(["--rate", "1000", "--duration", "1s", "--warmup", "0", "--quiet", "--json"])
        .arg(result.path())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let mut peak_bytes = 0.0;
    while client.try_wait().unwrap().is_none() {
        peak_bytes = peak_resident_bytes(client.id()).unwrap_or(peak_bytes);
        std::thread::sleep(Duration::from_millis(50));
    }
    server.kill().unwrap();
    server.wait().unwrap();

    let result: serde_json::Value =
        serde_json::from_slice(&std::fs::read(result.path()).unwrap()).unwrap();
    assert!(result["calls"]["create"].as_u64().unwrap() >= files);
    Cost { peak_bytes, set_up_s: result["elapsed_s"].as_f64().unwrap() - 1.0 }
}

fn main() {
    let base = cost_of(1);
    println!("with one file the client peaks at {:.0} MB", base.peak_bytes / 1e6);
    for files in [1_000_000, 10_000_000] {
        let Cost { peak_bytes, set_up_s } = cost_of(files);
        println!(
            "{files} files: {:.1} bytes each beyond that, {:.1} with it; built at {:.0} files/s",
            (peak_bytes - base.peak_bytes) / files as f64,
            peak_bytes / files as f64,
            files as f64 / set_up_s,
        );
    }
}
