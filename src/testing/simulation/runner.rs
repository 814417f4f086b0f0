//! Workers that live as real ones do, one turn at a time in virtual time.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::time::Duration;

use super::Client;
use super::link::VirtualLink;
use super::network::Network;
use crate::engine::Caller;
use crate::net::Link;
use crate::rig::{Life, LifeEnd, RunControl, Stage, Supervisor};

pub struct Runner<'a, 's, C: Caller> {
    /// `None` once it has ended.
    life: Option<Life<'a, C>>,
    pub end: Option<LifeEnd<C>>,
    link: VirtualLink<'a, 's>,
    /// It is busy until then.
    free_ns: u64,
    wake_ns: u64,
}

impl<'a, 's, C: Caller> Runner<'a, 's, C> {
    pub fn new(life: Life<'a, C>, link: VirtualLink<'a, 's>) -> Self {
        Runner { life: Some(life), end: None, link, free_ns: 0, wake_ns: 0 }
    }

    pub fn life(&mut self) -> Option<&mut Life<'a, C>> {
        self.life.as_mut()
    }

    /// Of each connection that it has added.
    pub fn data_servers(&self) -> impl Iterator<Item = SocketAddr> {
        self.link.added_connections().into_iter().map(|(server, _)| server)
    }

    /// Lets one that is ready begin its load, at time 0.
    pub fn start(&mut self) {
        self.life = self.life.take().map(|life| life.next_stage(&mut self.link));
        (self.free_ns, self.wake_ns) = (0, 0);
    }

    /// `None` if it has ended, or waits for the start.
    fn next_turn_ns(&self, now_ns: u64, client: &Client) -> Option<u64> {
        self.life.as_ref().filter(|life| life.stage() != Stage::Ready)?;
        let turn_ns = if self.link.has_work() { now_ns } else { self.wake_ns }.max(self.free_ns);
        Some(client.pause_at(turn_ns).map_or(turn_ns, |pause| pause.end))
    }

    fn turn(&mut self, now_ns: u64, client: &Client) {
        let Some(life) = &mut self.life else { return };
        let pause = client.pause_at(now_ns.saturating_sub(1));
        life.engine().slept(pause.map_or(now_ns, |pause| pause.start).saturating_sub(self.free_ns));
        life.turn(&mut self.link, Duration::ZERO, &|| now_ns).expect("this link never fails");
        let calls = std::mem::take(&mut self.link.messages_written);
        let reading_ns = std::mem::take(&mut self.link.bytes_read) * client.read_cost_ns / 1024;
        self.free_ns = now_ns + client.turn_cost_ns + calls * client.call_cost_ns + reading_ns;
        self.wake_ns = now_ns + life.idle_ns();
        while let Some(life) =
            self.life.take_if(|life| life.is_stage_over() && life.stage() != Stage::Ready)
        {
            self.wake_ns = now_ns;
            match life.stage() {
                Stage::Over => self.end = life.end(&mut self.link).ok(),
                _ => self.life = Some(life.next_stage(&mut self.link)),
            }
        }
    }
}

/// Moves the time from one turn or step of the network to the next, until every runner has ended
/// or waits for the start.
pub fn take_turns<C: Caller>(
    runners: &mut [Runner<'_, '_, C>],
    network: &RefCell<Network<'_>>,
    client: &Client,
    control: &RunControl,
    mut supervisor: Option<&mut Supervisor<'_>>,
) {
    let mut now_ns = 0;
    while let Some(turn_ns) = runners.iter().filter_map(|it| it.next_turn_ns(now_ns, client)).min()
    {
        if let Some(supervisor) = &mut supervisor {
            supervisor.poll(|| now_ns);
            if supervisor.is_load_over() {
                control.allow_commit();
            }
        }
        now_ns = network.borrow().next_step_ns().map_or(turn_ns, |step_ns| step_ns.min(turn_ns));
        network.borrow_mut().advance(now_ns);
        for runner in &mut *runners {
            if runner.next_turn_ns(now_ns, client).is_some_and(|turn_ns| turn_ns <= now_ns) {
                runner.turn(now_ns, client);
            }
        }
    }
}
