//! The names of things: ports, switches and hosts.

use alloc::string::String;
use core::fmt;
use core::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Text or a number that names no port, switch or host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidId {
    /// Not a [`Port`].
    #[error("a port is a number from 1 to 250")]
    Port,
    /// Not a [`SwitchId`].
    #[error("a switch ID is a number from 0 to 281474976710655 (48 bits)")]
    Switch,
    /// Not a [`Mac`].
    #[error("a MAC address is six pairs of hex digits, such as 02:00:00:00:00:01")]
    Mac,
}

/// A port of a switch or a host: 1 to 250.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct Port(u8);

impl Port {
    /// Port 1.
    pub const FIRST: Port = Port(1);
    /// Port 250. The byte values above it are other tags.
    pub const MAX: Port = Port(250);

    /// The port of that number, if there can be one.
    pub const fn new(number: u8) -> Option<Port> {
        if number >= Port::FIRST.0 && number <= Port::MAX.0 { Some(Port(number)) } else { None }
    }

    /// The port's number.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The port's place in an array that starts with port 1.
    pub const fn index(self) -> usize {
        self.0 as usize - 1
    }

    /// Ports 1 to `count`.
    pub fn up_to(count: u8) -> impl DoubleEndedIterator<Item = Port> + Clone {
        (1..=count.min(Port::MAX.0)).map(Port)
    }
}

impl TryFrom<u8> for Port {
    type Error = InvalidId;

    fn try_from(number: u8) -> Result<Port, InvalidId> {
        Port::new(number).ok_or(InvalidId::Port)
    }
}

impl FromStr for Port {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Port, InvalidId> {
        text.parse().ok().and_then(Port::new).ok_or(InvalidId::Port)
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A switch's fixed, unique number: 48 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u64")]
pub struct SwitchId(u64);

impl SwitchId {
    /// The ID of that number, if it fits in 48 bits.
    pub const fn new(number: u64) -> Option<SwitchId> {
        if number >> 48 == 0 { Some(SwitchId(number)) } else { None }
    }

    /// The ID as a number.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// Reads the big-endian form on the wire.
    pub const fn from_bytes([a, b, c, d, e, f]: [u8; 6]) -> SwitchId {
        SwitchId(u64::from_be_bytes([0, 0, a, b, c, d, e, f]))
    }

    /// The big-endian form on the wire.
    pub const fn to_bytes(self) -> [u8; 6] {
        let [_, _, low @ ..] = self.0.to_be_bytes();
        low
    }
}

impl TryFrom<u64> for SwitchId {
    type Error = InvalidId;

    fn try_from(number: u64) -> Result<SwitchId, InvalidId> {
        SwitchId::new(number).ok_or(InvalidId::Switch)
    }
}

impl FromStr for SwitchId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<SwitchId, InvalidId> {
        text.parse().ok().and_then(SwitchId::new).ok_or(InvalidId::Switch)
    }
}

impl fmt::Display for SwitchId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An Ethernet address, which is also a host's identity. It is text in JSON and six bytes in messages.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// The address of every host.
    pub const BROADCAST: Mac = Mac([0xff; 6]);

    /// Whether this is a broadcast or multicast address.
    pub const fn is_group(self) -> bool {
        self.0[0] & 1 != 0
    }
}

impl FromStr for Mac {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Mac, InvalidId> {
        let is_pair = |pair: &&str| pair.len() == 2 && pair.bytes().all(|digit| digit.is_ascii_hexdigit());
        let mut pairs = text.split([':', '-']);
        let mut bytes = [0; 6];
        for byte in &mut bytes {
            let pair = pairs.next().filter(is_pair).ok_or(InvalidId::Mac)?;
            *byte = u8::from_str_radix(pair, 16).map_err(|_| InvalidId::Mac)?;
        }
        if pairs.next().is_some() { Err(InvalidId::Mac) } else { Ok(Mac(bytes)) }
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl fmt::Debug for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Mac {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            self.0.serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Mac {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Mac, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
        } else {
            <[u8; 6]>::deserialize(deserializer).map(Mac)
        }
    }
}
