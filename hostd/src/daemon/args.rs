//! The command line of `dumbnet hostd`.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use argh::FromArgs;
use dumbnet_stack::link::{Endpoint, PortSpec};
use dumbnet_stack::node;
use dumbnet_stack::wire::{Mac, Port};
use mio::Registry;

use crate::agent::{Blueprint, Config, Method, SettingError};
use crate::front::Addresses;
use crate::operator::Kind;
use crate::relay::{Backplane, Guest, OUTSIDE, Relay, Route, Router, Subnet};
use crate::tap;

const MAX_BLUEPRINT_LEN: u64 = 256 << 20;

/// Run one host on its own.
#[derive(Clone, Debug, FromArgs)]
#[argh(subcommand, name = "hostd")]
#[argh(
    example = "{command_name} --ip 10.0.0.1/8 --port 1=udp:127.0.0.1:7002,127.0.0.1:7001 --socket h1.sock --controller"
)]
pub struct Args {
    /// the host's address and prefix length, such as 10.0.0.1/8
    #[argh(option, from_str_fn(parse_ip))]
    pub(crate) ip: Subnet,
    /// a port and its cable: N=udp:LOCAL,REMOTE, N=tap:DEVICE or N=packet:DEVICE, then optionally
    /// impairments such as /bw=10,delay=5ms; once for each port
    #[argh(option)]
    pub(super) port: Vec<PortSpec>,
    /// where to make the socket that `dumbnet discovered --socket` and other commands talk to
    #[argh(option)]
    pub(super) socket: Option<String>,
    /// the host's name (default: its address)
    #[argh(option)]
    name: Option<String>,
    /// its Ethernet address (default: 02:00:00:00:00:01 for 10.0.0.1, and so on)
    #[argh(option, from_str_fn(parse_mac))]
    mac: Option<Mac>,
    /// its front end: stack (the default) for smoltcp in the process, or tap for a network namespace
    #[argh(option, default = "Kind::Stack", from_str_fn(parse_kind))]
    pub(super) kind: Kind,
    /// for a TAP host, the file that it sees as /etc/hosts
    #[argh(option)]
    pub(crate) hosts_file: Option<PathBuf>,
    /// be the agent of a machine that speaks ordinary Ethernet on this cable: udp:LOCAL,REMOTE or tap:DEVICE
    #[argh(option)]
    guest: Option<Endpoint>,
    /// be a leg of a router, whose legs meet in this folder
    #[argh(option)]
    router: Option<PathBuf>,
    /// for a router's leg, a subnet and the leg that leads to it, such as 10.0.2.0/24=10.0.2.254; once for each
    #[argh(option, from_str_fn(parse_route))]
    route: Vec<Route>,
    /// for a router's leg, its address on an ordinary Ethernet and the cable to it, such as 192.168.9.1/24@tap:dn0
    #[argh(option, from_str_fn(parse_ordinary))]
    subnet: Option<(Subnet, Endpoint)>,
    /// for a router's leg, tell senders where their destinations are, so that they can leave the router out
    #[argh(switch)]
    shortcut: bool,
    /// be a controller
    #[argh(switch)]
    controller: bool,
    /// the addresses of all the controllers of its group, with commas, in the same order for every host
    #[argh(option, from_str_fn(parse_controllers))]
    controllers: Option<Vec<Ipv4Addr>>,
    /// its virtual network
    #[argh(option)]
    network: Option<String>,
    /// the router for addresses outside its subnet
    #[argh(option)]
    gateway: Option<Ipv4Addr>,
    /// the longest IP packet that it sends, from 1280 to 1500 (the default)
    #[argh(option, default = "dumbnet_stack::wire::MTU", from_str_fn(parse_mtu))]
    pub(super) mtu: usize,
    /// how a controller discovers the fabric: fast (the default), paper or blueprint
    #[argh(option)]
    discovery: Option<String>,
    /// the JSON file of cables that `--discovery blueprint` verifies
    #[argh(option)]
    blueprint: Option<PathBuf>,
    /// the highest port number that discovery tries (default: 64)
    #[argh(option)]
    max_ports: Option<String>,
    /// how flows are spread over paths (default: flowlet)
    #[argh(option)]
    te: Option<String>,
    /// how paths are written in frames (default: tags)
    #[argh(option)]
    encoding: Option<String>,
    /// any other setting of the agent, as KEY=VALUE; once for each
    #[argh(option, from_str_fn(parse_setting))]
    set: Vec<(String, String)>,
    /// fix the agent's random choices
    #[argh(option)]
    seed: Option<u64>,
}

fn parse_prefix(text: &str) -> Option<Subnet> {
    let (ip, length) = text.trim().split_once('/').unwrap_or((text.trim(), "8"));
    Some(Subnet { ip: ip.parse().ok()?, prefix_len: length.parse().ok().filter(|&length| length <= 32)? })
}

fn parse_ip(text: &str) -> Result<Subnet, String> {
    let subnet = parse_prefix(text).filter(|subnet| subnet.prefix_len > 0);
    let Subnet { ip, prefix_len } =
        subnet.ok_or("give an IPv4 address and a prefix length from 1 to 32, such as 10.0.0.1/8")?;
    let is_subnet_broadcast = prefix_len < 31 && ip.to_bits().trailing_ones() >= u32::from(32 - prefix_len);
    if ip.is_unspecified()
        || ip.is_loopback()
        || ip.is_multicast()
        || ip.is_broadcast()
        || is_subnet_broadcast
    {
        return Err("no host can have this address; give one such as 10.0.0.1/8".into());
    }
    Ok(Subnet { ip, prefix_len })
}

fn parse_route(text: &str) -> Result<Route, String> {
    let route = text
        .split_once('=')
        .and_then(|(to, leg)| Some(Route { to: parse_prefix(to)?, leg: leg.trim().parse().ok()? }));
    route.ok_or_else(|| "write SUBNET=LEG, such as 10.0.2.0/24=10.0.2.254".into())
}

fn parse_ordinary(text: &str) -> Result<(Subnet, Endpoint), String> {
    let (ip, cable) =
        text.split_once('@').ok_or("write ADDRESS/LENGTH@CABLE, such as 192.168.9.1/24@tap:dn0")?;
    Ok((parse_ip(ip)?, cable.parse::<Endpoint>().map_err(|error| error.to_string())?))
}

fn parse_mac(text: &str) -> Result<Mac, String> {
    let mac = text.parse::<Mac>().map_err(|error| error.to_string())?;
    let is_usable = !mac.is_group() && mac != Mac::default();
    is_usable
        .then_some(mac)
        .ok_or_else(|| "no host can have this address; give one such as 02:00:00:00:00:01".into())
}

fn parse_mtu(text: &str) -> Result<usize, String> {
    const IPV6_MINIMUM: usize = 1280;
    let mtu = text.trim().parse().ok().filter(|mtu| (IPV6_MINIMUM..=dumbnet_stack::wire::MTU).contains(mtu));
    mtu.ok_or_else(|| "give a number of bytes from 1280 to 1500".into())
}

fn parse_kind(text: &str) -> Result<Kind, String> {
    serde_json::from_value(text.trim().to_ascii_lowercase().into()).map_err(|_| "give stack or tap".into())
}

fn parse_controllers(text: &str) -> Result<Vec<Ipv4Addr>, String> {
    let addresses = text.split(',').map(|address| address.trim().parse()).collect::<Result<_, _>>();
    addresses.map_err(|_| "give IPv4 addresses with commas between them, such as 10.0.0.1,10.0.0.2".into())
}

fn parse_setting(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("write KEY=VALUE, such as k=4")?;
    Ok((key.into(), value.into()))
}

/// Why a host could not start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The flags contradict each other.
    #[error("{0}")]
    Usage(String),
    /// The agent has no such setting, or no such value for it.
    #[error(transparent)]
    Setting(#[from] SettingError),
    /// The blueprint is missing, or is not one.
    #[error("cannot read the blueprint {path:?}: {source}")]
    Blueprint {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        source: io::Error,
    },
    /// A port or the operator socket failed.
    #[error(transparent)]
    Node(#[from] node::Error),
    /// The namespaces or the device of a TAP host could not be made.
    #[error(transparent)]
    Tap(#[from] tap::Error),
    /// The system refused.
    #[error("the host cannot go on: {0}")]
    Io(#[from] io::Error),
}

impl Error {
    /// Whether the command line is at fault.
    pub fn is_usage(&self) -> bool {
        match self {
            Error::Node(error) => error.is_usage(),
            Error::Tap(_) | Error::Io(_) => false,
            _ => true,
        }
    }
}

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Usage(otherwise())) }
}

impl Args {
    pub(crate) fn name(&self) -> String {
        self.name.clone().unwrap_or_else(|| self.ip.ip.to_string())
    }

    /// The agent that the arguments describe. `entropy` stands in for a missing `--seed`.
    pub(super) fn config(&self, entropy: u64) -> Result<Config, Error> {
        let Subnet { ip, prefix_len } = self.ip;
        let mut config = Config::new(ip, prefix_len);
        let mut ports: Vec<Port> = self.port.iter().map(|spec| spec.port).collect();
        ports.sort_unstable();
        for pair in ports.windows(2) {
            require(pair[0] != pair[1], || {
                format!("--port {} is given twice; give each cable a port of its own", pair[0])
            })?;
        }
        config.ports = ports.last().map_or(0, |port| port.get());
        config.mac = self.mac.unwrap_or(config.mac);
        config.controller = self.controller;
        config.controllers = self.controllers.clone().unwrap_or_default();
        config.network = self.network.clone();
        config.gateway = self.gateway;
        config.router = self.router.is_some();
        config.seed = self.seed.unwrap_or(entropy);
        config.blueprint = self.blueprint.as_deref().map(read_blueprint).transpose()?;

        let flags = [
            ("discovery", &self.discovery),
            ("max-ports", &self.max_ports),
            ("te", &self.te),
            ("encoding", &self.encoding),
        ];
        let flags = flags.into_iter().filter_map(|(key, value)| Some((key, value.as_ref()?)));
        for (key, value) in self.set.iter().map(|(key, value)| (key.as_str(), value)).chain(flags) {
            config.settings.set(key, value)?;
        }

        let is_listed = config.controllers.is_empty() || config.controllers.contains(&ip);
        require(!self.controller || is_listed, || {
            format!("a controller is one of its own group: add {ip} to --controllers")
        })?;
        let verifies = self.controller && config.settings.discovery() == Method::Blueprint;
        require(!verifies || self.blueprint.is_some(), || {
            "--discovery blueprint needs --blueprint FILE".into()
        })?;
        if let Some(gateway) = self.gateway {
            let is_near = self.ip.contains(gateway);
            require(is_near && gateway != ip, || {
                format!("--gateway has to be another host of {ip}/{prefix_len}")
            })?;
        }
        if let Some(file) = &self.hosts_file {
            require(file.is_file(), || format!("--hosts-file {file:?} is not a file"))?;
        }
        self.check_relay()?;
        Ok(config)
    }

    fn check_relay(&self) -> Result<(), Error> {
        let roles = [self.kind == Kind::Tap, self.guest.is_some(), self.router.is_some()];
        require(roles.into_iter().filter(|&role| role).count() <= 1, || {
            "choose one of --kind tap, --guest and --router".into()
        })?;
        let routes = !self.route.is_empty() || self.subnet.is_some() || self.shortcut;
        require(!routes || self.router.is_some(), || {
            "--route, --subnet and --shortcut go with --router FOLDER".into()
        })?;
        require(self.router.as_ref().is_none_or(|folder| folder.is_dir()), || {
            "--router has to be a folder".into()
        })?;
        if let Some((subnet, _)) = &self.subnet {
            let overlaps = subnet.contains(self.ip.ip) || self.ip.contains(subnet.ip);
            require(!overlaps, || format!("--subnet {subnet} overlaps the leg's own subnet, {}", self.ip))?;
        }
        let clashes = self.outside().is_some() && self.port.iter().any(|spec| spec.port == OUTSIDE);
        require(!clashes, || {
            format!("the cable of --guest or --subnet takes port {OUTSIDE}; give the fabric another")
        })
    }

    /// Whether a host could start with these arguments, short of opening anything.
    #[doc(hidden)]
    pub fn verify(&self) -> Result<(), Error> {
        self.config(0).map(drop)
    }

    /// The cable of ordinary Ethernet, if there is one.
    pub(super) fn outside(&self) -> Option<PortSpec> {
        let cable = self.guest.as_ref().or(self.subnet.as_ref().map(|(_, cable)| cable))?;
        Some(PortSpec::new(OUTSIDE, cable.clone()))
    }

    pub(super) fn relay(
        &self,
        addresses: Addresses,
        registry: &Registry,
    ) -> io::Result<Option<Box<dyn Relay>>> {
        let Some(folder) = &self.router else {
            return Ok(self.guest.as_ref().map(|_| Box::new(Guest::new(addresses)) as _));
        };
        let backplane = Backplane::open(folder, addresses.ipv4, registry)?;
        let ordinary = self.subnet.as_ref().map(|&(subnet, _)| subnet);
        Ok(Some(Box::new(Router::new(addresses, &self.route, backplane, ordinary, self.shortcut))))
    }

    /// A guest's ports are its own, as are a TAP host's.
    pub(super) fn serves(&self) -> bool {
        self.kind == Kind::Stack && self.guest.is_none()
    }
}

fn read_blueprint(path: &Path) -> Result<Blueprint, Error> {
    let read = || Ok(serde_json::from_reader(BufReader::new(File::open(path)?.take(MAX_BLUEPRINT_LEN)))?);
    read().map_err(|source| Error::Blueprint { path: path.into(), source })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn config(line: &str) -> Result<Config, String> {
        let args =
            Args::from_args(&["hostd"], &line.split(' ').collect::<Vec<_>>()).map_err(|exit| exit.output)?;
        args.config(0).inspect_err(|error| assert!(error.is_usage())).map_err(|error| error.to_string())
    }

    #[test]
    fn wrong_flags_are_refused_with_the_fix() {
        let cable = "udp:127.0.0.1:1,127.0.0.1:2";
        for (line, advice) in [
            ("--ip 10.0.0.1/33", "from 1 to 32"),
            ("--ip 10.0.0.255/24", "no host can have"),
            ("--ip 10.0.0.1 --mac 01:00:00:00:00:01", "no host can have"),
            ("--ip 10.0.0.1 --kind tun", "stack or tap"),
            ("--ip 10.0.0.1 --set k", "KEY=VALUE"),
            ("--ip 10.0.0.1 --max-ports 251", "1 to 250"),
            ("--ip 10.0.0.1 --controller --controllers 10.0.0.2", "add 10.0.0.1"),
            ("--ip 10.0.0.1 --controller --discovery blueprint", "--blueprint FILE"),
            ("--ip 10.0.0.1 --blueprint /dev/zero", "cannot read the blueprint"),
            ("--ip 10.0.0.1/24 --gateway 10.0.1.1", "another host of 10.0.0.1/24"),
            ("--ip 10.0.0.1 --route 10.1.0.0/16=10.1.0.1", "go with --router"),
            ("--ip 10.0.0.1/8 --router . --subnet 10.9.0.1/24@tap:x", "overlaps"),
            ("--ip 10.0.0.1 --kind tap --guest tap:x", "choose one"),
            (&format!("--ip 10.0.0.1 --port 2={cable} --port 2={cable}"), "twice"),
        ] {
            let message = config(line).err().unwrap_or_default();
            assert!(message.contains(advice), "{line}: {message}");
        }
        assert_eq!(config(&format!("--ip 10.0.0.255/8 --port 3={cable}")).unwrap().ports, 3);
    }
}
