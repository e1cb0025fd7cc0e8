//! All that a host is told at its start. It learns everything else from the fabric.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use dumbnet_ctrl::Blueprint;
use dumbnet_stack::wire::Mac;
use dumbnet_stack::wire::fabric::{Identity, Network};
use dumbnet_stack::wire::message::Address;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::Settings;

const UNIQUE_LOCAL_PREFIX: [u8; 12] = [0xfd, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

/// One host's addresses, role and settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Its IPv4 address.
    pub ip: Ipv4Addr,
    /// The length of its subnet's prefix.
    pub prefix_len: u8,
    /// Its Ethernet address.
    pub mac: Mac,
    /// Its highest port.
    pub ports: u8,
    /// Whether it is a controller.
    pub controller: bool,
    /// The controllers of its group, in the same order for all. With none, it follows any controller.
    pub controllers: Vec<Ipv4Addr>,
    /// Its virtual network.
    pub network: Option<String>,
    /// The router for IPv4 addresses outside its subnet.
    pub gateway: Option<Ipv4Addr>,
    /// Whether it is a router, and so may send packets that come from other addresses.
    pub router: bool,
    /// Fixes its random choices.
    pub seed: u64,
    /// The plan that a controller verifies under `discovery=blueprint`.
    pub blueprint: Option<Blueprint>,
    /// How it behaves.
    pub settings: Settings,
}

impl Config {
    /// An ordinary host with one port. 10.0.0.1 gets 02:00:00:00:00:01, and so on upward.
    pub fn new(ip: Ipv4Addr, prefix_len: u8) -> Config {
        let [a, b, c, d] = ip.octets();
        Config {
            ip,
            prefix_len,
            mac: Mac([2, 0, a ^ 10, b, c, d]),
            ports: 1,
            controller: false,
            controllers: Vec::new(),
            network: None,
            gateway: None,
            router: false,
            seed: 0,
            blueprint: None,
            settings: Settings::default(),
        }
    }

    pub(super) fn identity(&self) -> Identity {
        Identity {
            mac: self.mac,
            ip: self.ip,
            network: self.network.as_deref().map_or(Network::DEFAULT, Network::named),
        }
    }

    /// Hosts that are given one seed still choose differently.
    pub(super) fn rng(&self) -> Pcg64Mcg {
        Pcg64Mcg::seed_from_u64(self.seed ^ u64::from(dumbnet_stack::wire::digest(&self.mac.0)))
    }

    fn host_bits(&self) -> u32 {
        u32::MAX.checked_shr(self.prefix_len.into()).unwrap_or(0)
    }

    /// Whether `ip` is of a form that the hosts of this subnet have.
    pub(super) fn is_in_subnet(&self, ip: IpAddr) -> bool {
        match address_of(ip) {
            Some(Address::Ip(ip)) => (ip.to_bits() ^ self.ip.to_bits()) & !self.host_bits() == 0,
            Some(_) => true,
            None => self.group_of(ip).is_some(),
        }
    }

    /// The host that a packet for `ip` is handed to, if `ip` is of a form that hosts have.
    pub(super) fn next_hop(&self, ip: IpAddr) -> Option<Address> {
        match self.gateway {
            Some(gateway) if !self.is_in_subnet(ip) => Some(Address::Ip(gateway)),
            _ => address_of(ip),
        }
    }

    /// The Ethernet group of a broadcast or multicast address (RFC 1112, RFC 2464).
    pub(super) fn group_of(&self, ip: IpAddr) -> Option<Mac> {
        match ip {
            IpAddr::V4(ip) if ip.is_multicast() => {
                let [_, b, c, d] = ip.octets();
                Some(Mac([1, 0, 0x5e, b & 0x7f, c, d]))
            }
            IpAddr::V4(ip) => {
                let is_subnet = self.prefix_len < 31 && ip.to_bits() == self.ip.to_bits() | self.host_bits();
                (is_subnet || ip.is_broadcast()).then_some(Mac::BROADCAST)
            }
            IpAddr::V6(ip) => {
                let [.., a, b, c, d] = ip.octets();
                ip.is_multicast().then_some(Mac([0x33, 0x33, a, b, c, d]))
            }
        }
    }

    /// Whether `address` is this host's.
    pub(super) fn is_own(&self, address: Address) -> bool {
        address == Address::Ip(self.ip) || address == Address::Mac(self.mac)
    }

    /// Whether this host may send a packet that says it comes from `source`.
    pub(super) fn may_send_from(&self, source: IpAddr) -> bool {
        self.router
            || source.is_unspecified()
            || address_of(source).is_some_and(|address| self.is_own(address))
    }
}

/// The IPv6 address of the host that has `ip`: fd00::/64, with `ip` in the low 32 bits.
pub fn ipv6_of(ip: Ipv4Addr) -> Ipv6Addr {
    let mut octets = [0; 16];
    octets[..12].copy_from_slice(&UNIQUE_LOCAL_PREFIX);
    octets[12..].copy_from_slice(&ip.octets());
    octets.into()
}

/// The link-local IPv6 address of the host that has `mac` (RFC 4291, appendix A).
pub fn link_local_of(Mac([a, b, c, d, e, f]): Mac) -> Ipv6Addr {
    [0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f].into()
}

/// Each IPv6 address of a host holds one of its other two, so controllers need not know them.
pub(super) fn address_of(ip: IpAddr) -> Option<Address> {
    match ip {
        IpAddr::V4(ip) => Some(Address::Ip(ip)),
        IpAddr::V6(ip) => match ip.octets() {
            [prefix @ .., a, b, c, d] if prefix == UNIQUE_LOCAL_PREFIX => {
                Some(Address::Ip([a, b, c, d].into()))
            }
            [0xfe, 0x80, 0, 0, 0, 0, 0, 0, a, b, c, 0xff, 0xfe, d, e, f] => {
                Some(Address::Mac(Mac([a ^ 2, b, c, d, e, f])))
            }
            _ => None,
        },
    }
}
