//! A port as a command line gives it: `1=udp:127.0.0.1:7001,127.0.0.1:7002/bw=10`.

use std::fmt;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::RawFd;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::shaper::{InvalidShaping, Shaping, Time, parse_time};
use crate::time::Duration;
use crate::wire::{InvalidId, Port};

const MAX_DEVICE_NAME: usize = 15;

/// Text that describes no port.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidSpec {
    /// The overall form is wrong.
    #[error("a port is written NUMBER=udp:LOCAL,REMOTE, NUMBER=tap:DEVICE or NUMBER=packet:DEVICE")]
    Form,
    /// The port's number is out of range.
    #[error(transparent)]
    Port(#[from] InvalidId),
    /// An end of a UDP cable is no address.
    #[error("{0:?} is not an address with a port, such as 127.0.0.1:7001")]
    Address(String),
    /// No device can have the name.
    #[error("{0:?} cannot name a device: use 1 to 15 characters, and no space, colon or percent sign")]
    Device(String),
    /// A descriptor is no number.
    #[error("{0:?} is not the number of a descriptor")]
    Descriptor(String),
    /// The seed or the keep-alive has a wrong value.
    #[error("{0:?} is wrong: write seed=NUMBER, or keepalive=TIME with 1ms or more")]
    Option(String),
    /// An impairment is wrong.
    #[error(transparent)]
    Shaping(#[from] InvalidShaping),
}

/// Where a port's cable is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Endpoint {
    /// `udp:LOCAL,REMOTE`: one datagram for each frame.
    Udp {
        /// The address to bind.
        local: SocketAddr,
        /// The only address that frames go to and are taken from.
        remote: SocketAddr,
    },
    /// `tap:NAME`: the descriptor of a TAP device, which is made if it does not exist.
    Tap(String),
    /// `packet:NAME`: a packet socket on a device that exists.
    Packet(String),
    /// `fd:N`: the inherited descriptors of a [`CableEnd`](super::CableEnd).
    Inherited(Vec<RawFd>),
}

/// A port, its cable and the state in which it starts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub struct PortSpec {
    /// The port's number.
    pub port: Port,
    /// Where its cable is.
    pub endpoint: Endpoint,
    /// `/bw=10,delay=5ms`: the impairments of what it sends.
    pub shaping: Shaping,
    /// False for `/down`.
    pub carrier: bool,
    /// `/blackhole`: whether all that it sends is lost.
    pub blackhole: bool,
    /// `/seed=N`: fixes its loss and jitter.
    pub seed: Option<u64>,
    /// `/keepalive=100ms`: how often it sends a keep-alive, and expects one, on a UDP cable.
    pub keepalive: Option<Duration>,
}

impl PortSpec {
    /// A port with carrier on a perfect cable.
    pub fn new(port: Port, endpoint: Endpoint) -> PortSpec {
        let shaping = Shaping::default();
        PortSpec { port, endpoint, shaping, carrier: true, blackhole: false, seed: None, keepalive: None }
    }
}

fn resolve(text: &str, fits: impl Fn(&SocketAddr) -> bool) -> Result<SocketAddr, InvalidSpec> {
    let found = text.to_socket_addrs().into_iter().flatten().filter(fits).min_by_key(SocketAddr::is_ipv6);
    found.ok_or_else(|| InvalidSpec::Address(text.into()))
}

fn device_name(name: &str) -> Result<String, InvalidSpec> {
    let plain = name.bytes().all(|byte| byte.is_ascii_graphic() && !b":%".contains(&byte));
    if plain && (1..=MAX_DEVICE_NAME).contains(&name.len()) && !matches!(name, "." | "..") {
        Ok(name.into())
    } else {
        Err(InvalidSpec::Device(name.into()))
    }
}

impl FromStr for Endpoint {
    type Err = InvalidSpec;

    fn from_str(text: &str) -> Result<Endpoint, InvalidSpec> {
        match text.split_once(':').ok_or(InvalidSpec::Form)? {
            ("udp", addresses) => {
                let (local, remote) = addresses.split_once(',').ok_or(InvalidSpec::Form)?;
                let local = resolve(local, |_| true)?;
                let remote = resolve(remote, |far| far.is_ipv4() == local.is_ipv4() && far.port() != 0)?;
                Ok(Endpoint::Udp { local, remote })
            }
            ("tap", name) => device_name(name).map(Endpoint::Tap),
            ("packet", name) => device_name(name).map(Endpoint::Packet),
            ("fd", numbers) => numbers
                .split(',')
                .map(|number| number.parse().map_err(|_| InvalidSpec::Descriptor(number.into())))
                .collect::<Result<_, _>>()
                .map(Endpoint::Inherited),
            _ => Err(InvalidSpec::Form),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Endpoint::Udp { local, remote } => write!(f, "udp:{local},{remote}"),
            Endpoint::Tap(name) => write!(f, "tap:{name}"),
            Endpoint::Packet(name) => write!(f, "packet:{name}"),
            Endpoint::Inherited(numbers) => {
                write!(f, "fd:{}", numbers.iter().map(RawFd::to_string).collect::<Vec<_>>().join(","))
            }
        }
    }
}

impl FromStr for PortSpec {
    type Err = InvalidSpec;

    fn from_str(text: &str) -> Result<PortSpec, InvalidSpec> {
        let mut parts = text.split('/');
        let (port, endpoint) =
            parts.next().and_then(|first| first.split_once('=')).ok_or(InvalidSpec::Form)?;
        let mut spec = PortSpec::new(port.parse()?, endpoint.parse()?);
        let mut shaping = Vec::new();
        for option in parts {
            let invalid = || InvalidSpec::Option(option.into());
            match (option, option.split_once('=')) {
                ("down", _) => spec.carrier = false,
                ("blackhole", _) => spec.blackhole = true,
                (_, Some(("seed", seed))) => spec.seed = Some(seed.parse().map_err(|_| invalid())?),
                (_, Some(("keepalive", time))) => {
                    let interval = parse_time(time).filter(|time| time.as_millis() > 0);
                    spec.keepalive = Some(interval.ok_or_else(invalid)?);
                }
                _ => shaping.push(option),
            }
        }
        spec.shaping = shaping.join(",").parse()?;
        Ok(spec)
    }
}

impl fmt::Display for PortSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.port, self.endpoint)?;
        let options = [
            (self.shaping != Shaping::default()).then(|| self.shaping.to_string()),
            (!self.carrier).then(|| "down".into()),
            self.blackhole.then(|| "blackhole".into()),
            self.seed.map(|seed| format!("seed={seed}")),
            self.keepalive.map(|interval| format!("keepalive={}", Time(interval))),
        ];
        options.into_iter().flatten().try_for_each(|option| write!(f, "/{option}"))
    }
}

impl TryFrom<String> for PortSpec {
    type Error = InvalidSpec;

    fn try_from(text: String) -> Result<PortSpec, InvalidSpec> {
        text.parse()
    }
}

impl From<PortSpec> for String {
    fn from(spec: PortSpec) -> String {
        spec.to_string()
    }
}
