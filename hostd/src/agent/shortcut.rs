//! The cross-subnet shortcut (DumbNet 6.3). A router tells a sender where its destination is. If a
//! link joins the two subnets' switches, the sender's controller knows a path there, and the flow
//! leaves the router. When that path fails, the flow goes back to it.

use std::net::{IpAddr, Ipv4Addr};

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::Mac;
use dumbnet_stack::wire::fabric::Host;
use dumbnet_stack::wire::message::{Address, Message};

use super::config::address_of;
use super::path_table::Slot;
use super::{Agent, DropReason, Io};

const MAX_SHORTCUTS: usize = 4096;

impl Agent {
    /// Where the host with this address is, if this agent has sent to it.
    #[doc(hidden)]
    pub fn whereabouts(&self, ip: Ipv4Addr) -> Option<Host> {
        self.cache.view().host(self.table[self.table.find(Address::Ip(ip))?].identity.mac)
    }

    /// As a router, tells `sender` where `destination` is, which the router's agent in the other
    /// subnet knows. Once a second is often enough.
    #[doc(hidden)]
    pub fn offer_shortcut(&mut self, now: Instant, sender: Ipv4Addr, destination: Host, io: &mut impl Io) {
        let Some(slot) = self.slot_for(now, Address::Ip(sender), io) else {
            return self.fetch(now, Address::Ip(sender), None, io);
        };
        let entry = &self.table[slot];
        if let Some((mac, path)) = entry.routes.first().map(|route| (entry.identity.mac, route.path.clone()))
        {
            self.post(io, |_, out| out.send_along(&path, mac, &Message::Shortcut(destination)));
        }
    }

    pub(super) fn shortcut_offered(
        &mut self,
        now: Instant,
        sender: Mac,
        host: Host,
        io: &mut impl Io,
    ) -> Result<(), DropReason> {
        let gateway = self.config.gateway.and_then(|gateway| self.table.find(Address::Ip(gateway)));
        let (ip, is_far) = (
            host.identity.ip,
            self.config.next_hop(host.identity.ip.into()) != Some(Address::Ip(host.identity.ip)),
        );
        if !is_far
            || gateway.is_none_or(|slot| self.table[slot].identity.mac != sender)
            || host.attachments.is_empty()
        {
            return Err(DropReason::Refused);
        }
        if self.shortcuts.len() >= MAX_SHORTCUTS {
            self.shortcuts.clear();
        }
        self.shortcuts.insert(ip, host);
        self.fetch(now, Address::Ip(ip), None, io);
        Ok(())
    }

    /// The entry of a host in another subnet to which a path works.
    #[inline]
    pub(super) fn shortcut_to(&mut self, now: Instant, ip: IpAddr, io: &mut impl Io) -> Option<Slot> {
        let Address::Ip(ip) = address_of(ip).filter(|_| !self.shortcuts.is_empty())? else { return None };
        self.shortcuts.get(&ip)?;
        self.slot_for(now, Address::Ip(ip), io).filter(|&slot| !self.table[slot].cut_off)
    }
}
