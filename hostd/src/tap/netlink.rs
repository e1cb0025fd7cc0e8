//! The four kinds of rtnetlink request that configure a host, so that it needs no `ip` program.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use dumbnet_stack::wire::Mac;
use nix::sys::socket::{MsgFlags, recv, send};

use crate::packet::length_field;

/// The index of `lo` in every namespace.
pub(crate) const LOOPBACK: u32 = 1;

/// A routing socket of the host's namespace.
#[derive(Debug)]
pub(crate) struct Netlink(pub(crate) OwnedFd);

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Netlink {
    /// Brings a device up, with this address and MTU if there are any.
    pub(crate) fn set_up(&self, device: u32, settings: Option<(Mac, usize)>) -> io::Result<()> {
        let up = libc::IFF_UP.to_ne_bytes();
        let ifinfomsg = [[0; 4], device.to_ne_bytes(), up, up];
        let settings = settings.map(|(mac, mtu)| (mac.0, u32::from(length_field(mtu)).to_ne_bytes()));
        let attributes = settings
            .iter()
            .flat_map(|(mac, mtu)| [(libc::IFLA_ADDRESS, &mac[..]), (libc::IFLA_MTU, &mtu[..])]);
        self.request(libc::RTM_SETLINK, ifinfomsg.as_flattened(), &attributes.collect::<Vec<_>>())
    }

    pub(crate) fn add_address(&self, device: u32, ip: IpAddr, prefix_len: u8) -> io::Result<()> {
        const NO_DUPLICATE_DETECTION: u8 = 0x02;
        let (family, octets) = family_and_octets(ip);
        let ifaddrmsg = [[family, prefix_len, NO_DUPLICATE_DETECTION, 0], device.to_ne_bytes()];
        let mut attributes = vec![(libc::IFA_LOCAL, &octets[..])];
        let broadcast;
        if let (IpAddr::V4(ip), ..=30) = (ip, prefix_len) {
            broadcast = (ip.to_bits() | u32::MAX >> prefix_len).to_be_bytes();
            attributes.push((libc::IFA_BROADCAST, &broadcast));
        }
        self.request(libc::RTM_NEWADDR, ifaddrmsg.as_flattened(), &attributes)
    }

    pub(crate) fn add_route(
        &self,
        device: u32,
        to: Ipv4Addr,
        prefix_len: u8,
        via: Option<Ipv4Addr>,
    ) -> io::Result<()> {
        let (family, destination) = family_and_octets(to.into());
        let scope = if via.is_some() { libc::RT_SCOPE_UNIVERSE } else { libc::RT_SCOPE_LINK };
        let rtmsg = [
            [family, prefix_len, 0, 0],
            [libc::RT_TABLE_MAIN, libc::RTPROT_STATIC, scope, libc::RTN_UNICAST],
            [0; 4],
        ];
        let (device, via) = (device.to_ne_bytes(), via.map(|via| via.octets()));
        let mut attributes = vec![(libc::RTA_DST, &destination[..]), (libc::RTA_OIF, &device)];
        attributes.extend(via.as_ref().map(|via| (libc::RTA_GATEWAY, &via[..])));
        self.request(libc::RTM_NEWROUTE, rtmsg.as_flattened(), &attributes)
    }

    /// Permanent entries never age, and do not count toward the machine's limit of 1,024 neighbours.
    pub(crate) fn add_neighbour(&self, device: u32, ip: IpAddr, mac: Mac) -> io::Result<()> {
        let (family, octets) = family_and_octets(ip);
        let [first, second] = libc::NUD_PERMANENT.to_ne_bytes();
        let ndmsg = [[family, 0, 0, 0], device.to_ne_bytes(), [first, second, 0, 0]];
        self.request(
            libc::RTM_NEWNEIGH,
            ndmsg.as_flattened(),
            &[(libc::NDA_DST, &octets), (libc::NDA_LLADDR, &mac.0)],
        )
    }

    /// The kernel acts within `send`, so its acknowledgement is there to read at once.
    #[allow(
        clippy::cast_possible_truncation,
        reason = "the flags are 16 bits wide, and requests under 100 bytes"
    )]
    fn request(&self, kind: u16, fixed: &[u8], attributes: &[(u16, &[u8])]) -> io::Result<()> {
        const HEADER_LEN: usize = 16;
        let flags = (libc::NLM_F_REQUEST | libc::NLM_F_ACK | libc::NLM_F_CREATE | libc::NLM_F_REPLACE) as u16;
        let mut message = vec![0; HEADER_LEN];
        message.extend_from_slice(fixed);
        for (attribute, value) in attributes {
            message.extend((4 + value.len() as u16).to_ne_bytes());
            message.extend(attribute.to_ne_bytes());
            message.extend_from_slice(value);
            message.resize(message.len().next_multiple_of(4), 0);
        }
        let length = message.len() as u32;
        message[..4].copy_from_slice(&length.to_ne_bytes());
        message[4..6].copy_from_slice(&kind.to_ne_bytes());
        message[6..8].copy_from_slice(&flags.to_ne_bytes());
        send(self.0.as_raw_fd(), &message, MsgFlags::empty())?;

        let mut reply = [[0; 4]; HEADER_LEN / 4 + 1];
        recv(self.0.as_raw_fd(), reply.as_flattened_mut(), MsgFlags::empty())?;
        match i32::from_ne_bytes(reply[HEADER_LEN / 4]) {
            0 => Ok(()),
            negative => Err(io::Error::from_raw_os_error(-negative)),
        }
    }
}

#[allow(clippy::cast_possible_truncation, reason = "address families are small")]
fn family_and_octets(ip: IpAddr) -> (u8, Vec<u8>) {
    match ip {
        IpAddr::V4(ip) => (libc::AF_INET as u8, ip.octets().to_vec()),
        IpAddr::V6(ip) => (libc::AF_INET6 as u8, ip.octets().to_vec()),
    }
}
