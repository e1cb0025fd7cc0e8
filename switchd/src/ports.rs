//! All that forwarding may look at besides the frame.

use dumbnet_stack::wire::{Port, Stamp, SwitchId};

use crate::{Config, Dropped};

#[derive(Clone, Copy, Debug, Default)]
struct State {
    carrier: bool,
    speed_kbps: u32,
}

/// A switch's launch settings, and the carrier and speed of each of its ports.
#[derive(Clone, Debug)]
pub struct Ports {
    id: SwitchId,
    primes: [u16; 2],
    states: Vec<State>,
}

impl Ports {
    /// The ports of a switch with no cables.
    pub fn new(config: &Config) -> Ports {
        let states = Port::up_to(config.ports).map(|_| State::default()).collect();
        Ports { id: config.id, primes: config.primes, states }
    }

    /// The switch grows if a cable is plugged in beyond its last port.
    fn state(&mut self, port: Port) -> &mut State {
        self.states.resize(self.states.len().max(port.index() + 1), State::default());
        &mut self.states[port.index()]
    }

    /// Sets a port's carrier, and tells whether that changed it.
    pub fn set_carrier(&mut self, port: Port, carrier: bool) -> bool {
        std::mem::replace(&mut self.state(port).carrier, carrier) != carrier
    }

    /// Sets the speed that stamps give for a port: kbit/s, with 0 for unlimited.
    pub fn set_speed(&mut self, port: Port, speed_kbps: u32) {
        self.state(port).speed_kbps = speed_kbps;
    }

    fn count(&self) -> u8 {
        u8::try_from(self.states.len()).unwrap_or(u8::MAX)
    }

    /// Gives `port` back if a frame can leave by it.
    #[inline]
    pub(crate) fn egress(&self, port: Port) -> Result<Port, Dropped> {
        match self.states.get(port.index()) {
            Some(State { carrier: true, .. }) => Ok(port),
            Some(_) => Err(Dropped::PortDown),
            None => Err(Dropped::NoSuchPort),
        }
    }

    pub(crate) fn live(&self) -> impl Iterator<Item = Port> {
        Port::up_to(self.count()).filter(|&port| self.egress(port).is_ok())
    }

    #[inline]
    pub(crate) fn prime(&self, second: bool) -> Result<u16, Dropped> {
        Some(self.primes[usize::from(second)]).filter(|&prime| prime != 0).ok_or(Dropped::NoPrime)
    }

    pub(crate) fn stamp(&self, ingress: Port) -> Stamp {
        let speed_kbps = self.states.get(ingress.index()).map_or(0, |state| state.speed_kbps);
        Stamp {
            switch: self.id,
            ingress: Some(ingress),
            ports: self.count(),
            speed_kbps,
            primes: self.primes,
        }
    }
}
