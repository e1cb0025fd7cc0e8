//! Alarms (DumbNet 4.2): the only frames that a switch makes, and the only timers that it keeps.

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{Alarm, Header, Port, SwitchId, Transmit};

use crate::{Config, Dropped, Ports};

/// How long "up" waits after a port's last alarm, so that a flapping cable stays out of use.
const HOLD: Duration = Duration::from_secs(1);

/// Other switches' alarms are passed on at most this often in the long run.
const RELAY_INTERVAL: Duration = Duration::from_millis(1);
/// ... and this many at once, for when a switch dies and all its neighbours speak.
const RELAY_BURST: u32 = 256;

#[derive(Clone, Copy, Debug, Default)]
struct History {
    changes: u16,
    quiet_until: Instant,
}

#[derive(Clone, Debug)]
pub(crate) struct Alarms {
    switch: SwitchId,
    hops: u8,
    history: Vec<History>,
    /// The ports whose "up" waits, and until when.
    held: Vec<(Port, Instant)>,
    /// When the budget for passing alarms on is whole again.
    budget_whole_at: Instant,
}

impl Alarms {
    pub(crate) fn new(config: &Config) -> Alarms {
        let (history, held) = Default::default();
        Alarms { switch: config.id, hops: config.alarm_hops, history, held, budget_whole_at: Instant::ZERO }
    }

    pub(crate) fn port_changed(
        &mut self,
        now: Instant,
        port: Port,
        up: bool,
        ports: &Ports,
        out: &mut impl Transmit,
    ) {
        self.history.resize(self.history.len().max(port.index() + 1), History::default());
        let history = &mut self.history[port.index()];
        history.changes = history.changes.wrapping_add(1);
        self.held.retain(|&(held, _)| held != port);
        if up && now < history.quiet_until {
            self.held.push((port, history.quiet_until));
        } else {
            self.raise(now, port, up, ports, out);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.held.iter().map(|&(_, until)| until).min()
    }

    pub(crate) fn tick(&mut self, now: Instant, ports: &Ports, out: &mut impl Transmit) {
        while let Some(due) = self.held.iter().position(|&(_, until)| until <= now) {
            let (port, _) = self.held.remove(due);
            self.raise(now, port, true, ports, out);
        }
    }

    fn raise(&mut self, now: Instant, port: Port, up: bool, ports: &Ports, out: &mut impl Transmit) {
        let history = &mut self.history[port.index()];
        history.quiet_until = now + HOLD;
        let frame =
            Alarm { switch: self.switch, hops_left: self.hops, port, up, changes: history.changes }.emit();
        ports.live().for_each(|egress| out.transmit(egress, &[&frame]));
    }

    /// Passes another switch's alarm on. One on its last hop has done its work, and is no drop.
    pub(crate) fn relay(
        &mut self,
        now: Instant,
        ingress: Port,
        frame: &[u8],
        ports: &Ports,
        out: &mut impl Transmit,
    ) -> Result<(), Dropped> {
        let (header, _) = Header::parse(frame)?;
        let (before, after) = frame.split_at_checked(header.wire_len() + 1).ok_or(Dropped::Truncated)?;
        let (&hops_left, after) = after.split_first().ok_or(Dropped::Truncated)?;
        let hops_left = hops_left.min(Alarm::MAX_HOPS).checked_sub(1).ok_or(Dropped::OutOfHops)?;
        if hops_left == 0 {
            return Ok(());
        }
        let whole_at = self.budget_whole_at.max(now) + RELAY_INTERVAL;
        if whole_at - now > RELAY_INTERVAL * RELAY_BURST {
            return Err(Dropped::AlarmRate);
        }
        self.budget_whole_at = whole_at;
        let parts = [before, &[hops_left], after];
        ports.live().filter(|&egress| egress != ingress).for_each(|egress| out.transmit(egress, &parts));
        Ok(())
    }
}
