//! Serves running totals over HTTP, for `--prometheus`.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::data::Failure;
use crate::report::Metrics;

const MAX_REQUEST_BYTES: usize = 16 << 10;
const MAX_HEADERS: usize = 100;
/// Scrapes are served one at a time, so a silent client may hold the rest up this long.
const PATIENCE: Duration = Duration::from_secs(2);
/// Between scrapes, so that an eager client takes little from the workers.
const REST: Duration = Duration::from_millis(50);

/// Reads `9090` as a port on loopback, or `ADDR:PORT`.
pub fn address(text: &str) -> Result<SocketAddr, String> {
    let on_loopback = text.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback.or(text.parse()).map_err(|_| "give a port like 9090, or 0.0.0.0:9090".into())
}

pub struct Endpoint {
    pub address: SocketAddr,
    metrics: Arc<Mutex<Metrics>>,
}

impl Endpoint {
    /// Serves until the process ends.
    pub fn start(wanted: SocketAddr, metrics: Metrics) -> Result<Endpoint, Failure> {
        let cannot = |error| {
            let cause = format!("cannot serve metrics on {wanted}: {error}");
            Failure::new(cause, "Give --prometheus a free port on an address of this machine.")
        };
        let listener = TcpListener::bind(wanted).map_err(cannot)?;
        let address = listener.local_addr().map_err(cannot)?;
        let metrics = Arc::new(Mutex::new(metrics));
        let shared = Arc::clone(&metrics);
        let serve = move || {
            for stream in listener.incoming() {
                // A scrape that fails is its client's concern.
                let _ = stream.and_then(|stream| answer(stream, &shared));
                thread::sleep(REST);
            }
        };
        thread::Builder::new().name("prometheus".into()).spawn(serve).map_err(cannot)?;
        Ok(Endpoint { address, metrics })
    }

    pub fn update(&self, change: impl FnOnce(&mut Metrics)) {
        change(&mut self.metrics.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

fn answer(mut stream: TcpStream, metrics: &Mutex<Metrics>) -> io::Result<()> {
    let (method, path) = read_request(&mut stream)?;
    let (status, body) = match (&*method, &*path) {
        ("GET" | "HEAD", "/metrics" | "/") => {
            let metrics = metrics.lock().unwrap_or_else(PoisonError::into_inner).clone();
            ("200 OK", metrics.exposition())
        }
        _ => ("404 Not Found", "GET /metrics\n".into()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == "HEAD" { "" } else { &body }
    );
    stream.set_write_timeout(Some(PATIENCE))?;
    stream.write_all(response.as_bytes())
}

/// Returns the method, and the path without its query.
fn read_request(stream: &mut TcpStream) -> io::Result<(String, String)> {
    let deadline = Instant::now() + PATIENCE;
    let (mut head, mut length) = (vec![0; MAX_REQUEST_BYTES], 0);
    loop {
        // A timeout of zero is an error, which ends the request.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match stream.read(&mut head[length..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            read => length += read,
        }
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(&head[..length]).map_err(io::Error::other)?.is_complete() {
            let path = request.path.and_then(|target| target.split('?').next());
            return Ok((
                request.method.unwrap_or_default().into(),
                path.unwrap_or_default().into(),
            ));
        }
    }
}
