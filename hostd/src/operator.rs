//! What a host answers on its operator socket, beyond the commands that every node has.

use std::net::{IpAddr, Ipv4Addr};

use dumbnet_stack::wire::{Mac, Port};
use serde::{Deserialize, Serialize};

/// A request to a host. One that takes time is answered when it is done, and ends if its client leaves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Request {
    /// Replies with a [`Status`].
    Status,
    /// Replies with a [`Status`] as soon as the host can send.
    WaitReady,
    /// Replies with the topology that this host's controller has learnt.
    Discovered,
    /// Replies with what this host's controller found in its first pass, each change with its time.
    Findings,
    /// Replies with the links of the last path graph that was fetched for a host.
    PathGraph {
        /// The far host.
        to: IpAddr,
    },
    /// Replies with the paths to a host, after fetching them if need be.
    Paths {
        /// The far host.
        to: IpAddr,
    },
    /// Replies with the flows that have sent most, largest first.
    Flows,
    /// Pins the path to a host. Replies with null, or with the hop and the rule by which it is refused.
    Pin {
        /// The far host.
        to: IpAddr,
        /// This host's own port.
        port: Port,
        /// The port out of each switch.
        tags: Vec<Port>,
    },
    /// Takes the pin out of the path to a host.
    Unpin {
        /// The far host.
        to: IpAddr,
    },
    /// Replies with the stamps of one probe along the path in use.
    Trace {
        /// The far host.
        to: IpAddr,
    },
    /// Replies with a [`PingReport`] of one entry per echo.
    Ping(Ping),
    /// Sends one echo to each host, with no retries. Replies with a [`PingReport`] in the same order.
    Pingall {
        /// The far hosts.
        to: Vec<IpAddr>,
        /// How long to wait for each reply.
        #[serde(default = "default_timeout_ms")]
        timeout_ms: f64,
    },
    /// Replies with the [`Listening`] port on which this host serves iperf3 tests. A TAP host serves only
    /// until the asker has left and its tests are over.
    IperfListen,
    /// Runs an iperf3 test as the client. Replies with an [`IperfReport`].
    Iperf(Iperf),
}

/// What stands between a host's programs and its agent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// smoltcp inside the host's process.
    #[default]
    Stack,
    /// A network namespace with a TAP device.
    Tap,
}

/// Who a host is and whether it can send.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The host's name in its lab, or else its address.
    pub name: String,
    /// Its front end.
    pub kind: Kind,
    /// Its address.
    pub ip: Ipv4Addr,
    /// Its Ethernet address.
    pub mac: Mac,
    /// Whether it has found a controller and can send.
    pub ready: bool,
    /// The controller that it believes to lead.
    pub leader: Option<Ipv4Addr>,
    /// For a TAP host, the process that holds its namespaces: see [`tap::command`](crate::tap::command).
    pub namespace_pid: Option<u32>,
    /// All that the agent says of itself.
    pub agent: serde_json::Value,
}

/// A series of echoes to one host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Ping {
    /// The far host.
    pub to: IpAddr,
    /// The number of echoes.
    pub count: u32,
    /// The time from one to the next.
    pub interval_ms: f64,
    /// The bytes of data in each, as `ping -s` counts them.
    pub size: usize,
    /// How long to wait for each reply.
    pub timeout_ms: f64,
}

impl Ping {
    /// One echo of 56 bytes.
    pub fn new(to: IpAddr) -> Ping {
        Ping { to, count: 1, interval_ms: 1000.0, size: 56, timeout_ms: default_timeout_ms() }
    }
}

impl Default for Ping {
    fn default() -> Ping {
        Ping::new(Ipv4Addr::UNSPECIFIED.into())
    }
}

fn default_timeout_ms() -> f64 {
    10_000.0
}

/// What became of each echo.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PingReport {
    /// Echoes sent.
    pub sent: usize,
    /// Echoes answered in time.
    pub received: usize,
    /// The round trip of each, or nothing for one that was lost.
    pub rtts_ms: Vec<Option<f64>>,
}

/// Where an iperf3 server waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Listening {
    /// Its TCP and UDP port.
    pub port: u16,
}

/// An iperf3 test.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Iperf {
    /// The server.
    pub to: IpAddr,
    /// The server's port.
    pub port: u16,
    /// How long to send.
    pub seconds: f64,
    /// UDP in place of TCP.
    pub udp: bool,
    /// The rate of each stream, with 0 for no limit. The default is no limit for TCP and 1 Mbit/s for UDP.
    pub bits_per_second: Option<u64>,
    /// Whether the server sends.
    pub reverse: bool,
    /// The number of streams.
    pub parallel: usize,
    /// The bytes in each write or datagram. The default for UDP fills a packet.
    pub length: Option<usize>,
}

impl Iperf {
    /// The port of an iperf3 server unless it is told otherwise.
    pub const DEFAULT_PORT: u16 = 5201;

    /// Five seconds of one TCP stream.
    pub fn new(to: IpAddr) -> Iperf {
        Iperf {
            to,
            port: Iperf::DEFAULT_PORT,
            seconds: 5.0,
            udp: false,
            bits_per_second: None,
            reverse: false,
            parallel: 1,
            length: None,
        }
    }
}

impl Default for Iperf {
    fn default() -> Iperf {
        Iperf::new(Ipv4Addr::UNSPECIFIED.into())
    }
}

/// A test as its receiver saw it, summed over the streams.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct IperfReport {
    /// The rate of payload received.
    pub bits_per_second: f64,
    /// The payload received.
    pub bytes: u64,
    /// The time in which it was received.
    pub seconds: f64,
    /// UDP only: the datagrams that the receiver expected.
    pub packets: u64,
    /// UDP only: those of them that did not come.
    pub lost: u64,
    /// UDP only: the jitter of RFC 1889, averaged over the streams.
    pub jitter_ms: f64,
}
