use std::net::Ipv4Addr;

use dumbnet_hostd::agent::{Agent, Event, PathReport, Settings};
use dumbnet_sim::{Fabric, Options, Received};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_topologies::{Node, Topology, load, load_bytes};

/// A generator's topology, or that of a TOML text.
pub(crate) fn topology_with(spec: &str, controllers: usize, seed: u64) -> Topology {
    let controllers = Some(controllers).filter(|&count| count > 1);
    let options = dumbnet_topologies::Options { controllers, seed: Some(seed), ..Default::default() };
    let loaded = if spec.contains("links") {
        load_bytes("test.toml", spec.as_bytes(), &options)
    } else {
        load(spec, &options)
    };
    loaded.unwrap_or_else(|error| panic!("{error}")).topology
}

/// The options that a lab would pass, and then `settings` such as "te=single k=2".
pub(crate) fn options(topology: &Topology, settings: &str, seed: u64) -> Options {
    let mut all = Settings::default();
    let max_ports = topology.switches.iter().map(|switch| switch.ports).max().unwrap();
    for setting in format!("priority=on max-ports={max_ports} {settings}").split_whitespace() {
        let (key, value) = setting.split_once('=').unwrap();
        all.set(key, value).unwrap();
    }
    Options { settings: all, seed, ..Options::default() }
}

/// A TOML topology of switches s1, s2, ... with these cables, whose hosts are named h1, h2, ...
pub(crate) fn toml(links: &[String]) -> String {
    let names = |initial: char| {
        let all = links.iter().flat_map(|link| link.split(' ')).filter(|name| name.starts_with(initial));
        let numbers: std::collections::BTreeSet<u32> =
            all.map(|name| name[1..].split(':').next().unwrap().parse().unwrap()).collect();
        numbers.iter().map(|number| format!("{initial}{number} = {{}}\n")).collect::<String>()
    };
    format!("links = {links:?}\n[switches]\n{}[hosts]\n{}", names('s'), names('h'))
}

/// A ring of switches, with a host on every `spacing`th.
pub(crate) fn ring(switches: usize, spacing: usize) -> String {
    let links = (1..=switches).map(|n| format!("s{n} s{}", n % switches + 1));
    let hosts = (1..=switches).step_by(spacing).zip(1..).map(|(n, host)| format!("h{host} s{n}"));
    toml(&links.chain(hosts).collect::<Vec<_>>())
}

/// A topology from cables such as "s1 s2, h1 s1".
pub(crate) fn cabled(links: &str) -> String {
    toml(&links.split(", ").map(String::from).collect::<Vec<_>>())
}

pub(crate) fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A discovered fabric, whose nodes go by name.
pub(crate) struct Lab {
    pub(crate) fabric: Fabric,
    pub(crate) topology: Topology,
    /// How many datagrams [`Lab::stream`] has sent.
    sent: u64,
}

impl Lab {
    pub(crate) fn start(spec: &str, settings: &str) -> Lab {
        Lab::of(topology_with(spec, 1, 0), settings, 0)
    }

    pub(crate) fn of(topology: Topology, settings: &str, seed: u64) -> Lab {
        let mut fabric = Fabric::new(&topology, &options(&topology, settings, seed));
        assert!(fabric.discover(ms(60_000)));
        fabric.run_for(ms(1000));
        fabric.take_events();
        Lab { fabric, topology, sent: 0 }
    }

    pub(crate) fn node(&self, name: &str) -> Node {
        self.topology.find(name).unwrap()
    }

    pub(crate) fn host(&self, name: &str) -> usize {
        self.topology.hosts.iter().position(|host| host.name == name).unwrap()
    }

    pub(crate) fn ip(&self, name: &str) -> Ipv4Addr {
        self.topology.hosts[self.host(name)].ip
    }

    pub(crate) fn agent(&self, name: &str) -> &Agent {
        self.fabric.agent(self.host(name)).unwrap()
    }

    /// The first cable between two nodes.
    pub(crate) fn cable(&self, a: &str, b: &str) -> usize {
        let (a, b) = (self.node(a), self.node(b));
        self.topology
            .links
            .iter()
            .position(|link| [(a, b), (b, a)].contains(&(link.a.node, link.b.node)))
            .unwrap()
    }

    pub(crate) fn pings(&mut self, from: &str, to: &str) -> bool {
        let pair = (self.host(from), self.host(to));
        self.fabric.ping(&[pair], ms(2000)).is_empty()
    }

    pub(crate) fn paths(&mut self, from: &str, to: &str) -> Vec<PathReport> {
        let (host, ip) = (self.host(from), self.ip(to));
        self.fabric.with_agent(host, |agent, now, _| agent.paths(now, ip.into())).flatten().unwrap()
    }

    /// The switches of the path that the last packet took.
    pub(crate) fn way(&mut self, from: &str, to: &str) -> Vec<String> {
        self.paths(from, to)[0].path.hops.iter().map(|hop| format!("s{}", hop.switch)).collect()
    }

    /// Sends a full-size datagram of each of `flows` (sender, receiver, number) every `gap`, for
    /// `time`. Returns how many were sent, and those that had arrived by then.
    pub(crate) fn stream(
        &mut self,
        flows: &[(&str, &str, u16)],
        gap: Duration,
        time: Duration,
    ) -> (usize, Vec<Received>) {
        self.fabric.take_received();
        let (end, first) = (self.fabric.now() + time, self.sent);
        while self.fabric.now() < end {
            for &(from, to, flow) in flows {
                self.sent += 1;
                let packet = self.fabric.datagram(self.host(from), self.ip(to), flow, self.sent, 1500);
                self.fabric.send(self.host(from), &packet);
                self.fabric.run_for(gap / flows.len() as u32);
            }
        }
        let mut received = self.fabric.take_received();
        received.retain(|datagram| datagram.number > first);
        ((self.sent - first) as usize, received)
    }

    /// How many milliseconds of one flow's traffic are lost in the next `millis`.
    pub(crate) fn lost(&mut self, from: &str, to: &str, millis: u64) -> usize {
        let (sent, received) = self.stream(&[(from, to, 1)], ms(1), ms(millis));
        sent - received.len()
    }

    pub(crate) fn events(&mut self) -> Vec<(Instant, usize, Event)> {
        self.fabric.take_events()
    }
}
