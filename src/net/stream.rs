//! A link over streams: the life of each connection, whatever moves the bytes.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::sealed_stream::Renewal;
use super::silence::{SilenceWatch, look_period_ns};
use super::stream_buffers::{Phase, Streams};
use super::whereabouts::present_address;
use super::{Channel, Dialler, Event, Link, Outbox, ReadPlan, Round};
use crate::data::{LargeSends, Transport};

const REDIAL_WAIT: Duration = Duration::from_millis(1);
/// Each takes system calls, which must not hold up the connections that work.
const MENDED_PER_TURN: usize = 64;

/// Moves bytes between the kernel and the buffers of [`Streams`].
pub trait StreamPump {
    /// A connection has a new socket.
    fn adopt(&mut self, streams: &mut Streams, connection: usize) -> io::Result<()>;

    /// Sends and receives on the connections in [`Streams::wanting_io`], or starts to.
    fn flush(&mut self, streams: &mut Streams) -> io::Result<()>;

    /// It reads, or else lists the connections in [`Streams::readable`].
    fn poll(&mut self, streams: &mut Streams, wait: Duration) -> io::Result<()>;

    /// Returns once the kernel is done with the connection's socket and buffers.
    fn release(&mut self, streams: &mut Streams, connection: usize) -> io::Result<()>;

    fn large_sends(&self) -> Option<LargeSends> {
        None
    }
}

pub struct StreamLink<P: StreamPump> {
    pump: P,
    streams: Streams,
    transport: Transport,
    first_connections: usize,
    /// For each connection, if the servers are followed.
    watches: Vec<SilenceWatch>,
    looks: Round,
    made_at: Instant,
}

impl<P: StreamPump> StreamLink<P> {
    pub fn new(pump: P, channels: Vec<Channel>, max_message_bytes: usize) -> io::Result<Self> {
        let (count, transport) = (channels.len(), channels[0].endpoint.transport);
        let is_followed = present_address(channels[0].endpoint.server).is_some();
        let followed = channels.iter().filter(|_| is_followed);
        let watches = followed.map(|channel| SilenceWatch::begin(&channel.socket)).collect();
        let streams = Streams::new(channels, max_message_bytes);
        let mut link = StreamLink {
            pump,
            streams,
            transport,
            first_connections: count,
            watches,
            looks: Round::default(),
            made_at: Instant::now(),
        };
        for connection in 0..count {
            link.pump.adopt(&mut link.streams, connection)?;
        }
        link.flush()?;
        Ok(link)
    }

    fn close_if_failed(&mut self, connection: usize) -> io::Result<()> {
        if let Phase::Failed { os_error } = self.streams.all[connection].phase {
            self.pump.release(&mut self.streams, connection)?;
            let stream = &mut self.streams.all[connection];
            if let (Some(tls), Some(channel)) = (&mut stream.tls, &stream.channel) {
                tls.take_leave(&channel.socket);
                tls.drop_successor();
            }
            (stream.channel, stream.phase) = (None, Phase::Closed { os_error });
            self.streams.with_news.add(connection);
        }
        Ok(())
    }

    #[inline(never)]
    fn drop_silent(&mut self) {
        let (now, count) = (Instant::now(), self.watches.len());
        let now_ns = (now - self.made_at).as_nanos() as u64;
        while let Some(connection) = self.looks.next(count, look_period_ns(count), now_ns) {
            let (stream, watch) = (&self.streams.all[connection], &mut self.watches[connection]);
            if stream.is_up()
                && stream.channel.as_ref().is_some_and(|it| watch.is_gone(&it.socket, now))
            {
                self.streams.fail(connection, libc::ETIMEDOUT);
            }
        }
    }

    #[cold]
    fn mend(&mut self) -> io::Result<()> {
        let now = Instant::now();
        for _ in 0..self.streams.ailing.count().min(MENDED_PER_TURN) {
            let Some(connection) = self.streams.ailing.pop() else { break };
            self.close_if_failed(connection)?;
            let stream = &mut self.streams.all[connection];
            if stream.phase == Phase::Down
                && let Some(channel) = stream.dialler.poll(now)
            {
                self.streams.with_news.add(connection);
                self.attach(connection, channel, Phase::Reopened)?;
            } else {
                self.streams.ailing.add(connection);
            }
        }
        Ok(())
    }

    fn attach(&mut self, connection: usize, channel: Channel, phase: Phase) -> io::Result<()> {
        if let Some(watch) = self.watches.get_mut(connection) {
            *watch = SilenceWatch::begin(&channel.socket);
        }
        self.streams.all[connection].attach(channel);
        self.streams.all[connection].phase = phase;
        self.pump.adopt(&mut self.streams, connection)
    }

    /// Moves each connection whose keys are wearing out to a new socket.
    #[cold]
    fn renew(&mut self) -> io::Result<()> {
        let now = Instant::now();
        self.streams.wants_renewal = false;
        for connection in 0..self.streams.all.len() {
            let stream = &mut self.streams.all[connection];
            let is_up = stream.is_up();
            let is_idle = !stream.is_sending() && stream.inbox.filled_bytes == 0;
            let Some(tls) = stream.tls.as_mut().filter(|tls| is_up && tls.wants_renewal()) else {
                continue;
            };
            match tls.renew(&stream.dialler, is_idle, now) {
                Renewal::Pending => self.streams.wants_renewal = true,
                Renewal::Stuck => self.streams.reset(connection),
                Renewal::Ready(channel) => self.move_to(connection, *channel)?,
            }
        }
        Ok(())
    }

    fn move_to(&mut self, connection: usize, channel: Channel) -> io::Result<()> {
        // In this phase, the end of the old socket's read is no failure.
        self.streams.all[connection].phase = Phase::Renewing;
        self.pump.release(&mut self.streams, connection)?;
        let stream = &mut self.streams.all[connection];
        if let (Some(tls), Some(old)) = (&mut stream.tls, &stream.channel) {
            tls.take_leave(&old.socket);
        }
        (stream.dialler, stream.inbox.filled_bytes) = (Dialler::replacing(&channel), 0);
        self.attach(connection, channel, Phase::Up)?;
        // Calls may have waited.
        self.streams.wanting_io.add(connection);
        self.flush()
    }
}

impl<P: StreamPump> Link for StreamLink<P> {
    fn connections(&self) -> usize {
        self.first_connections
    }

    fn add_connection(&mut self, server: SocketAddr) {
        let like = &self.streams.all[self.streams.all.len() % self.first_connections];
        self.streams.add(like.dialler.towards(server), None);
    }

    fn added_connections(&self) -> Vec<(SocketAddr, bool)> {
        let added = &self.streams.all[self.first_connections..];
        added.iter().map(|stream| (stream.dialler.server(), stream.is_up())).collect()
    }

    fn transport(&self) -> Transport {
        self.transport
    }

    fn outbox(&mut self) -> Outbox<'_> {
        Outbox::Streams(&mut self.streams)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.pump.flush(&mut self.streams)
    }

    fn poll(&mut self, wait: Duration) -> io::Result<()> {
        let is_dialling = self.streams.ailing.count() > 0 || self.streams.wants_renewal;
        let wait = if is_dialling { wait.min(REDIAL_WAIT) } else { wait };
        let wait = if self.streams.readable.count() > 0 { Duration::ZERO } else { wait };
        if self.streams.wants_renewal {
            self.renew()?;
        }
        self.pump.poll(&mut self.streams, wait)?;
        if self.streams.readable.count() > 0 {
            self.streams.read_readable();
        }
        if !self.watches.is_empty() {
            self.drop_silent();
        }
        if self.streams.ailing.count() > 0 { self.mend() } else { Ok(()) }
    }

    fn drain(&mut self, on_event: &mut dyn FnMut(usize, Event<'_>)) {
        while let Some(connection) = self.streams.with_news.pop() {
            let stream = &mut self.streams.all[connection];
            match (std::mem::take(&mut stream.inbox.filled_bytes), stream.read_plan) {
                (0, _) => {}
                (bytes, _) if stream.tls.is_some() => {
                    self.streams.open_records(connection, bytes, on_event)
                }
                (bytes, ReadPlan::Skip { .. }) => on_event(connection, Event::Skipped { bytes }),
                (bytes, _) => on_event(connection, Event::Received(&stream.inbox.bytes[..bytes])),
            }
            self.streams.return_inbox(connection);
            let stream = &mut self.streams.all[connection];
            if std::mem::take(&mut stream.has_sent_part) {
                on_event(connection, Event::SentPart);
            }
            match stream.phase {
                Phase::Closed { os_error } => {
                    let sent_bytes = std::mem::take(&mut stream.sent_bytes);
                    for (buffer, written) in
                        [(&mut stream.sending, sent_bytes), (&mut stream.filling, 0)]
                    {
                        let bytes = &buffer.bytes[..std::mem::take(&mut buffer.filled_bytes)];
                        on_event(connection, Event::NotSent { bytes, written, os_error });
                        self.streams.send_buffers.take_back(&mut buffer.bytes);
                    }
                    on_event(connection, Event::Closed { os_error });
                    stream.phase = Phase::Down;
                }
                Phase::Reopened => {
                    on_event(connection, Event::Opened);
                    stream.phase = Phase::Up;
                }
                Phase::Up | Phase::Failed { .. } | Phase::Down | Phase::Renewing => {}
            }
            self.streams.wanting_io.add(connection);
        }
    }

    fn plan_reads(&mut self, plan_of: &dyn Fn(usize) -> ReadPlan) {
        for connection in self.streams.wanting_io.iter() {
            self.streams.all[connection].follow(plan_of(connection));
        }
    }

    fn large_sends(&self) -> Option<LargeSends> {
        self.pump.large_sends()
    }

    fn shut_down(&mut self) -> io::Result<()> {
        (0..self.streams.all.len()).try_for_each(|connection| {
            self.streams.fail(connection, 0);
            self.close_if_failed(connection)
        })
    }
}

impl<P: StreamPump> Drop for StreamLink<P> {
    fn drop(&mut self) {
        if self.shut_down().is_err() {
            // The kernel may still use the buffers, so they must never be freed.
            std::mem::forget(std::mem::take(&mut self.streams.all));
            std::mem::forget(std::mem::take(&mut self.streams.sink));
        }
    }
}
