//! The whole switch, without I/O or a clock.

use std::collections::BTreeMap;

use dumbnet_stack::drops::Drops;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::{Alarm, Port, SwitchId, Transmit};

use crate::alarms::Alarms;
use crate::{Dropped, Ports, forward};

/// What a switch is given at launch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    /// Its ID.
    pub id: SwitchId,
    /// How many ports it has, with or without cables.
    pub ports: u8,
    /// Its primes for the residue encodings, with 0 for none.
    pub primes: [u16; 2],
    /// The hops that its own alarms start with.
    pub alarm_hops: u8,
}

impl Config {
    /// A switch with no primes, whose alarms go as far as usual.
    pub fn new(id: SwitchId, ports: u8) -> Config {
        Config { id, ports, primes: [0; 2], alarm_hops: Alarm::DEFAULT_HOPS }
    }
}

/// What the daemon needs of a switch. A model of the hardware can stand in for [`Switch`].
pub trait Datapath {
    /// Gives a port the cable that it has from the start, and so raises no alarm.
    fn plug(&mut self, port: Port, speed_kbps: u32);

    /// Sets the speed that stamps give for a port: kbit/s, with 0 for unlimited.
    fn set_speed(&mut self, port: Port, speed_kbps: u32);

    /// Tells the switch a port's carrier, changed or not.
    fn set_carrier(&mut self, now: Instant, port: Port, up: bool, out: &mut impl Transmit);

    /// Takes a frame that came in by `port`.
    fn receive(&mut self, now: Instant, port: Port, frame: &[u8], out: &mut impl Transmit);

    /// Does what is due. The daemon also calls it after every batch of frames.
    fn tick(&mut self, now: Instant, out: &mut impl Transmit);

    /// When to call [`Datapath::tick`] at the latest.
    fn deadline(&self) -> Option<Instant>;

    /// The frames dropped so far, by the name of the reason.
    fn drops_by_name(&self) -> BTreeMap<String, u64>;

    /// Fails once the switch can no longer work, which only a model in another process can do.
    fn check(&mut self) -> Result<(), crate::Error> {
        Ok(())
    }
}

/// A DumbNet switch.
#[derive(Clone, Debug)]
pub struct Switch {
    ports: Ports,
    alarms: Alarms,
    drops: Drops<Dropped>,
}

impl Switch {
    /// A switch with no cables.
    pub fn new(config: Config) -> Switch {
        Switch { ports: Ports::new(&config), alarms: Alarms::new(&config), drops: Drops::default() }
    }

    /// The frames dropped so far.
    pub fn drops(&self) -> &Drops<Dropped> {
        &self.drops
    }
}

impl Datapath for Switch {
    fn plug(&mut self, port: Port, speed_kbps: u32) {
        self.ports.set_carrier(port, true);
        self.ports.set_speed(port, speed_kbps);
    }

    fn set_speed(&mut self, port: Port, speed_kbps: u32) {
        self.ports.set_speed(port, speed_kbps);
    }

    fn set_carrier(&mut self, now: Instant, port: Port, up: bool, out: &mut impl Transmit) {
        if self.ports.set_carrier(port, up) {
            self.alarms.port_changed(now, port, up, &self.ports, out);
        }
    }

    #[inline]
    fn receive(&mut self, now: Instant, port: Port, frame: &[u8], out: &mut impl Transmit) {
        let outcome = forward(&self.ports, port, frame).and_then(|verdict| match verdict.send(out) {
            Some(_) => self.alarms.relay(now, port, frame, &self.ports, out),
            None => Ok(()),
        });
        if let Err(reason) = outcome {
            self.drops.add(reason, 1);
        }
    }

    fn tick(&mut self, now: Instant, out: &mut impl Transmit) {
        self.alarms.tick(now, &self.ports, out);
    }

    fn deadline(&self) -> Option<Instant> {
        self.alarms.deadline()
    }

    fn drops_by_name(&self) -> BTreeMap<String, u64> {
        self.drops.by_name()
    }
}
