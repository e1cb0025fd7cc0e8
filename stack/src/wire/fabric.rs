//! The words in which messages describe a fabric: ends, links, hosts, paths and changes.

use alloc::vec::Vec;
use core::fmt;
use core::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::{Mac, Port, Stamp, SwitchId};

/// One port of one switch: where a cable ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct End {
    /// The switch.
    pub switch: SwitchId,
    /// Its port.
    pub port: Port,
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s{}:{}", self.switch, self.port)
    }
}

/// What a switch's stamps say of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Switch {
    /// Its ID.
    pub id: SwitchId,
    /// How many ports it has, or 0 if that is not known.
    pub ports: u8,
    /// Its primes for the residue encodings, with 0 for none.
    pub primes: [u16; 2],
}

impl From<&Stamp> for Switch {
    fn from(stamp: &Stamp) -> Switch {
        Switch { id: stamp.switch, ports: stamp.ports, primes: stamp.primes }
    }
}

/// A cable between two switch ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Link {
    /// Its ends.
    pub ends: [End; 2],
    /// The speed of each end in kbit/s, with 0 for unlimited or unknown.
    pub speeds_kbps: [u32; 2],
}

impl Link {
    /// The same link seen from its other end.
    pub fn reversed(self) -> Link {
        let (Link { ends: [a, b], .. }, [a_speed, b_speed]) = (self, self.speeds_kbps);
        Link { ends: [b, a], speeds_kbps: [b_speed, a_speed] }
    }
}

/// A virtual network. Hosts of different networks cannot reach each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Network(pub u32);

impl Network {
    /// The network of hosts that name none.
    pub const DEFAULT: Network = Network(0);

    /// The number that stands for `name` on the wire.
    pub fn named(name: &str) -> Network {
        Network(super::digest(name.as_bytes()).max(1))
    }
}

/// Who a host is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// Its Ethernet address.
    pub mac: Mac,
    /// Its IPv4 address.
    pub ip: Ipv4Addr,
    /// Its virtual network.
    pub network: Network,
}

/// A cable between a host and a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Attachment {
    /// The host's port.
    pub port: Port,
    /// The switch's port.
    pub at: End,
    /// The speed of the switch's port in kbit/s, with 0 for unlimited or unknown.
    pub speed_kbps: u32,
}

/// A host, and where it is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Host {
    /// Who it is.
    pub identity: Identity,
    /// Its cables, in the order of its ports.
    pub attachments: Vec<Attachment>,
}

/// One fact about the fabric. A new cable replaces whatever its ends held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Change {
    /// This switch exists.
    Switch(Switch),
    /// This link works.
    LinkUp(Link),
    /// This host's cable works.
    HostUp(Identity, Attachment),
    /// The cable at this end does not work.
    Down(End),
}

/// A frame's way through one switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Hop {
    /// The switch.
    pub switch: SwitchId,
    /// The port that the frame comes in by.
    pub ingress: Port,
    /// The port that it leaves by, which is the hop's tag.
    pub egress: Port,
}

impl Hop {
    /// The end that the frame comes in by.
    pub fn entry(&self) -> End {
        End { switch: self.switch, port: self.ingress }
    }

    /// The end that the frame leaves by.
    pub fn exit(&self) -> End {
        End { switch: self.switch, port: self.egress }
    }
}

/// A way from one host to another.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Path {
    /// The port by which the frame leaves its sender.
    pub port: Port,
    /// The switches that it crosses.
    pub hops: Vec<Hop>,
}

impl Path {
    /// The tags that write the path.
    pub fn tags(&self) -> impl Iterator<Item = Port> + Clone + '_ {
        self.hops.iter().map(|hop| hop.egress)
    }

    /// The tags by which the receiver answers over the same cables.
    pub fn way_back(&self) -> Vec<Port> {
        self.hops.iter().rev().map(|hop| hop.ingress).collect()
    }

    /// A short name for the path: the digest of its port and tags.
    pub fn digest(&self) -> u32 {
        super::digest(&[self.port].into_iter().chain(self.tags()).map(Port::get).collect::<Vec<_>>())
    }

    /// Every switch port on the path.
    pub fn ends(&self) -> impl Iterator<Item = End> + '_ {
        self.hops.iter().flat_map(|hop| [hop.entry(), hop.exit()])
    }

    /// The same cables in the other direction, starting at the receiver's `port`.
    pub fn reversed(&self, port: Port) -> Path {
        let turn = |hop: &Hop| Hop { switch: hop.switch, ingress: hop.egress, egress: hop.ingress };
        Path { port, hops: self.hops.iter().rev().map(turn).collect() }
    }
}
