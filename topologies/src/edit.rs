//! Adds nodes to the topology of a running lab, and removes them.

use std::net::Ipv4Addr;

use crate::build::{addresses, names};
use crate::draft::{DraftNode, Role, check_count};
use crate::{Error, Host, Node, Switch, SwitchKind, Topology, limits, units};

#[doc(hidden)]
impl Topology {
    /// Adds a switch with a free ID and no cables.
    pub fn add_switch(&mut self, name: &str, ports: u8) -> Result<Node, Error> {
        self.check_new_name(name)?;
        units::whole(&ports.to_string(), "the number of ports", 1, limits::PORTS)?;
        let index = self.switches.len();
        check_count(index + 1, limits::SWITCHES, "switches")?;
        let old =
            |switch: &Switch| DraftNode { id: Some(switch.id), ..DraftNode::new(&switch.name, Role::Switch) };
        let all: Vec<_> = self.switches.iter().map(old).chain([DraftNode::new(name, Role::Switch)]).collect();
        let id = addresses::switch_ids(&Vec::from_iter(&all))?[index];
        let name = name.to_owned();
        self.switches.push(Switch {
            name,
            id,
            ports,
            kind: SwitchKind::Software,
            location: None,
            label: None,
        });
        Ok(Node::Switch(index))
    }

    /// Adds a host with no cables. Unless an address is given, it gets a free one in the first host's subnet.
    pub fn add_host(&mut self, name: &str, ip: Option<Ipv4Addr>) -> Result<Node, Error> {
        self.check_new_name(name)?;
        let index = self.hosts.len();
        check_count(index + 1, limits::HOSTS, "hosts")?;
        let (first, prefix_len) =
            self.hosts.first().map_or(([10, 0, 0, 0].into(), 8), |host| (host.ip, host.prefix_len));
        let taken: std::collections::HashSet<_> = self.hosts.iter().map(|host| host.ip).collect();
        let above_first = (first.to_bits() + 1..u32::MAX).map(Ipv4Addr::from_bits);
        let ip = ip.into_iter().chain(above_first.filter(|ip| !taken.contains(ip))).next().unwrap_or(first);
        let address = Some(addresses::parse_ip(&format!("{ip}/{prefix_len}"))?);
        let old = |host: &Host| DraftNode {
            address: Some((host.ip, host.prefix_len)),
            mac: Some(host.mac),
            ..DraftNode::new(&host.name, Role::Host)
        };
        let all: Vec<_> = self
            .hosts
            .iter()
            .map(old)
            .chain([DraftNode { address, ..DraftNode::new(name, Role::Host) }])
            .collect();
        let all = Vec::from_iter(&all);
        let ((ip, prefix_len), mac) = (addresses::ips(&all)?[index], addresses::macs(&all)?[index]);
        let name = name.to_owned();
        let gateway = self
            .hosts
            .iter()
            .find(|host| host.network.is_none() && host.is_beside(ip))
            .and_then(|host| host.gateway);
        self.hosts.push(Host {
            name,
            ip,
            prefix_len,
            mac,
            kind: None,
            controller: false,
            network: None,
            router: None,
            shortcut: false,
            gateway,
            location: None,
            label: None,
        });
        Ok(Node::Host(index))
    }

    /// Removes a node and its cables. The other cables keep their order, and later nodes of its kind move down.
    pub fn remove(&mut self, node: Node) {
        match node {
            Node::Switch(index) => drop(self.switches.remove(index)),
            Node::Host(index) => drop(self.hosts.remove(index)),
        }
        for link in (0..self.links.len()).rev() {
            if self.links[link].a.node == node || self.links[link].b.node == node {
                self.remove_link(link);
            }
        }
        if let Node::Switch(gone) = node {
            self.networks.iter_mut().for_each(|network| forget(&mut network.switches, gone));
        }
        for end in self.links.iter_mut().flat_map(|link| [&mut link.a, &mut link.b]) {
            if let (Node::Switch(index), Node::Switch(gone)) | (Node::Host(index), Node::Host(gone)) =
                (&mut end.node, node)
            {
                *index -= usize::from(*index > gone);
            }
        }
    }

    /// Removes a cable. Later cables move down, in the virtual networks' lists too.
    pub fn remove_link(&mut self, link: usize) {
        self.links.remove(link);
        self.networks.iter_mut().for_each(|network| forget(&mut network.links, link));
    }

    fn check_new_name(&self, name: &str) -> Result<(), Error> {
        names::check(name)?;
        if self.nodes().any(|node| self.name(node).eq_ignore_ascii_case(name)) {
            return Err(
                Error::new(format!("there is already a node named `{name}`")).help("pick another name")
            );
        }
        Ok(())
    }
}

fn forget(indices: &mut Vec<usize>, gone: usize) {
    indices.retain(|&index| index != gone);
    indices.iter_mut().for_each(|index| *index -= usize::from(*index > gone));
}
