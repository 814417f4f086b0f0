//! Runs the `wbgen` binary against model servers over loopback, in real time. A proxy holds each
//! call for as long as the model says, and the built-in server answers it. Quotas are those of
//! `wbgen serve`.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use wbgen::proto::record::whole_record;
use wbgen::server;
use wbgen::stats::Wander;
use wbgen::testing::model_servers::{Cache, Queue, STEP_S, Server, Speed};

/// In the middle of a curve's second trial.
const PAUSE_S: std::ops::Range<f64> = 5.0..6.5;

pub fn run(only: Option<&str>, wbgen: &str) {
    let cache = Some(Cache { drain_share: 1.0 / 3.0, fill_s: 37.0 });
    let speeds = (0..).map(|step| f64::from(!PAUSE_S.contains(&(f64::from(step) * STEP_S))));
    let speed =
        Speed { wander: Some(Wander { deviation: 0.15, memory: 10.0 }), ..Speed::default() };
    let seed = rand::random();
    let rows = [
        ("cache", 4000, "peak", Queue::new(Server { cache, ..Server::fixed(12e3) }, seed)),
        (
            "pause",
            4000,
            "curve --to 4000 --duration 3s",
            Queue::with_speeds(Server::fixed(5e3), speeds, seed),
        ),
        ("wander", 7980, "peak", Queue::new(Server { speed, ..Server::fixed(10e3) }, seed)),
    ];
    for (name, truth, command, queue) in
        rows.into_iter().filter(|row| only.is_none_or(|it| it == row.0))
    {
        println!("\n{name}, seed {seed}: the truth is {truth} calls/s");
        let server = server::spawn(server::Options::default()).expect("a server on loopback");
        let port = proxy(server.address(), queue).expect("a port on loopback");
        rate(wbgen, command, port);
    }
    for (name, quota) in [("quota", "1500/500ms"), ("jukebox", "700/100ms --jukebox")] {
        if only.is_none_or(|it| it == name) {
            println!("\n{name}: wbgen serve --quota {quota}");
            let (mut server, port) = serve(wbgen, quota).expect("wbgen serves");
            rate(wbgen, "peak", port);
            server.kill().and_then(|()| server.wait()).expect("the server ends");
        }
    }
}

/// Returns its port too.
fn serve(wbgen: &str, quota: &str) -> io::Result<(Child, u16)> {
    let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let words = format!("serve --listen 127.0.0.1:{port} --quota {quota}");
    let mut server = Command::new(wbgen).args(words.split(' ')).stdout(Stdio::piped()).spawn()?;
    // Its first words say that it listens.
    server.stdout.as_mut().expect("it is piped").read_exact(&mut [0])?;
    Ok((server, port))
}

fn rate(wbgen: &str, command: &str, port: u16) {
    let result = tempfile::NamedTempFile::new().expect("a file for the result");
    let flags = format!(
        "127.0.0.1:/ --nfs-port {port} --mount-port {port} --mix getattr:1 --files 50 --fill sparse"
    );
    let mut wbgen = Command::new(wbgen);
    wbgen.args(command.split(' ')).args(flags.split(' ')).arg("--json").arg(result.path());
    println!("{}", wbgen.status().expect("wbgen starts"));
}

/// Returns its port.
fn proxy(upstream: SocketAddr, queue: Queue) -> io::Result<u16> {
    let (listener, queue) = (TcpListener::bind("127.0.0.1:0")?, Arc::new(Mutex::new(queue)));
    let (port, start) = (listener.local_addr()?.port(), Instant::now());
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let queue = queue.clone();
            thread::spawn(move || relay(&client, &TcpStream::connect(upstream)?, &queue, start));
        }
    });
    Ok(port)
}

fn relay(
    mut client: &TcpStream,
    mut server: &TcpStream,
    queue: &Mutex<Queue>,
    start: Instant,
) -> io::Result<()> {
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (hold, held) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::scope(|scope| {
        scope.spawn(move || io::copy(&mut { server }, &mut { client }));
        scope.spawn(move || {
            let forwarded = held.into_iter().try_for_each(|(done, call)| {
                thread::sleep(done.saturating_duration_since(Instant::now()));
                server.write_all(&call)
            });
            forwarded.and(server.shutdown(Shutdown::Both))
        });
        let (hold, mut bytes, mut buffer) = (hold, Vec::new(), vec![0; 1 << 16]);
        while let count @ 1.. = client.read(&mut buffer)? {
            bytes.extend(&buffer[..count]);
            let (mut queue, mut rest) = (queue.lock().expect("no relay panics"), &bytes[..]);
            while let Some((_, after)) = whole_record(rest) {
                let now_s = start.elapsed().as_secs_f64();
                if let Some(done_s) = queue.serve(now_s, now_s + 60.0) {
                    let call = rest[..rest.len() - after.len()].to_vec();
                    _ = hold.send((start + Duration::from_secs_f64(done_s), call));
                }
                rest = after;
            }
            bytes = rest.to_vec();
        }
        Ok(())
    })
}
