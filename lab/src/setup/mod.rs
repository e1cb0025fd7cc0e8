//! From the options of `run` and `up` to a plan, with all checks made before any process starts.

pub(crate) mod capacity;
pub(crate) mod depth;
mod gateware;
mod options;
pub(crate) mod roles;

use std::collections::BTreeMap;

use dumbnet_hostd::agent::Encoding;
use dumbnet_stack::link::{Endpoint, Transport};
use dumbnet_topologies::{End, Host, HostKind, LinkSettings, Node, Topology};
use serde::{Deserialize, Serialize};

pub(crate) use self::options::{Options, host_kind, settings_of, with_lab_options};
use crate::cluster::slurm::Job;
use crate::error::{Error, Result};

/// All that a launcher needs to start a lab. A running lab keeps it up to date.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The file or generator, as the user wrote it.
    pub(crate) source: String,
    pub(crate) topology: Topology,
    /// The front end of hosts that name none.
    pub(crate) hosts: HostKind,
    pub(crate) transport: Transport,
    /// How a cable that is added later starts.
    pub(crate) link: LinkSettings,
    /// The agents' `key=value` settings. Later ones win.
    pub(crate) settings: Vec<String>,
    pub(crate) seed: Option<u64>,
    pub(crate) alarm_hops: Option<u8>,
    /// What controllers are to verify, under `--discovery blueprint`.
    pub(crate) blueprint: Option<Topology>,
    pub(crate) outside: Vec<Outside>,
    /// Each switch's primes, by name. They stay the same for as long as the switch is in the lab.
    pub(crate) primes: BTreeMap<String, [u16; 2]>,
    /// By the names of the hosts that have any.
    pub(crate) roles: BTreeMap<String, roles::Roles>,
    /// The job whose machines run the lab, under `--slurm`.
    #[serde(default)]
    pub(crate) job: Option<Job>,
}

/// A switch's port that is cabled to something that is no part of the lab.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outside {
    pub(crate) switch: String,
    pub(crate) port: u8,
    /// As in `udp:LOCAL,REMOTE`.
    pub(crate) endpoint: String,
}

impl Plan {
    pub(crate) fn kind_of(&self, host: &Host) -> HostKind {
        let has_role = host.router.is_some() || self.roles.contains_key(&host.name);
        if has_role { HostKind::Stack } else { host.kind.unwrap_or(self.hosts) }
    }

    pub(crate) fn encoding(&self) -> Result<Encoding> {
        Ok(options::settings_of(&self.settings)?.encoding())
    }

    /// Gives a new switch primes that no other has.
    pub(crate) fn deal_primes(&mut self, name: &str, ports: u8) -> Result<()> {
        let settings = options::settings_of(&self.settings)?;
        let primes = dumbnet_sim::spare_primes(self.primes.values().copied(), ports, &settings);
        self.primes.insert(name.to_owned(), primes);
        Ok(())
    }

    pub(crate) fn primes_of(&self, switch: &str) -> [u16; 2] {
        self.primes.get(switch).copied().unwrap_or_default()
    }

    pub(crate) fn tap_hosts(&self) -> usize {
        self.topology.hosts.iter().filter(|host| self.kind_of(host) == HostKind::Tap).count()
    }

    /// Refuses a lab that this machine cannot run, and says why.
    pub(crate) fn check_machine(&self) -> Result<()> {
        depth::check(&self.topology)?;
        // On a cluster, each worker checks its own share.
        if self.job.is_none() {
            capacity::Size::of(self).check()?;
        }
        gateware::prepare(self)
    }

    /// The port that a new cable takes: the one named if it is free, or else the lowest free one.
    pub(crate) fn free_port(&self, node: Node, wanted: Option<u8>, also_taken: Option<End>) -> Result<End> {
        let name = self.topology.name(node);
        let ends = self.topology.links.iter().flat_map(|link| [link.a, link.b]).chain(also_taken);
        let mut taken: Vec<u8> = ends.filter(|end| end.node == node).map(|end| end.port).collect();
        taken
            .extend(self.outside.iter().filter(|outside| outside.switch == name).map(|outside| outside.port));
        let most = gateware::fixed_ports(&self.topology, node).unwrap_or(dumbnet_topologies::limits::PORTS);
        let lowest = (1..=most).find(|port| !taken.contains(port));
        match (wanted, lowest) {
            (Some(port), _) if !(1..=most).contains(&port) => {
                Err(Error::usage(format!("a port is a number from 1 to {most}")))
            }
            (_, None) => Err(Error::usage(format!("{name} has a cable in each of its {most} ports"))),
            (Some(port), Some(free)) if taken.contains(&port) => {
                Err(Error::usage(format!("{name}:{port} already has a cable; port {free} is free")))
            }
            (wanted, Some(free)) => Ok(End { node, port: wanted.unwrap_or(free) }),
        }
    }

    /// Checks a cable to the outside, and finds its port.
    pub(crate) fn outside_cable(&self, at: &crate::names::Place, endpoint: &str) -> Result<(End, Outside)> {
        let node = crate::names::find(&self.topology, &at.node)?;
        if let Node::Host(_) = node {
            return Err(Error::usage(format!(
                "{at} is a host, and only a switch can be cabled to the outside"
            )));
        }
        if let Endpoint::Inherited(_) = endpoint.parse().map_err(Error::usage)? {
            return Err(Error::usage("the outside is udp:LOCAL,REMOTE, tap:DEVICE or packet:DEVICE"));
        }
        if self.transport == Transport::Tap {
            return Err(Error::usage(
                "a lab on --transport tap has a network namespace of its own and cannot reach outside; use --transport udp",
            ));
        }
        let end = self.free_port(node, at.port, None)?;
        Ok((
            end,
            Outside {
                switch: self.topology.name(node).to_owned(),
                port: end.port,
                endpoint: endpoint.to_owned(),
            },
        ))
    }

    /// Gives a switch as many ports as a new cable at `end` needs.
    pub(crate) fn make_room(&mut self, end: End) {
        if let Node::Switch(index) = end.node {
            let ports = &mut self.topology.switches[index].ports;
            *ports = end.port.max(*ports);
        }
    }
}
