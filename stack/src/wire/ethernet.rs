//! The Ethernet header, with its optional priority tag.

use alloc::vec::Vec;

use super::{Error, Mac, take};

/// The field that says what follows the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EtherType(pub u16);

impl EtherType {
    /// A path of [`Tag`](super::Tag)s.
    pub const TAGS: EtherType = EtherType(0x9800);
    /// A KeyFlow or KeySet [`Label`](super::residue::Label).
    pub const RESIDUE: EtherType = EtherType(0x9801);
    /// RDN, whose labels stand in the two address fields.
    pub const RDN: EtherType = EtherType(0x9802);
    /// A stack of [`mpls`](super::mpls) labels.
    pub const MPLS: EtherType = EtherType(0x8847);
    /// IEEE 802.1Q.
    pub const VLAN: EtherType = EtherType(0x8100);
    /// IPv4.
    pub const IPV4: EtherType = EtherType(0x0800);
    /// IPv6.
    pub const IPV6: EtherType = EtherType(0x86DD);
}

/// An 802.1Q tag with VLAN 0: all that a switch knows of a frame's class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Priority {
    /// The priority bits, 0 to 7.
    pub class: u8,
    /// The drop-eligible bit, which a port with a long queue sets.
    pub congested: bool,
}

impl Priority {
    /// The class of control traffic, which goes first.
    pub const CONTROL: Priority = Priority { class: 7, congested: false };

    const OFFSET: usize = 14;
    const CONGESTED_BIT: u8 = 0x10;

    /// The four bytes that follow the addresses.
    pub fn emit(self) -> [u8; 4] {
        let [high, low] = EtherType::VLAN.0.to_be_bytes();
        [high, low, self.class << 5 | if self.congested { Priority::CONGESTED_BIT } else { 0 }, 0]
    }

    /// Sets the congestion mark of `frame` in place. Returns false if it has no priority tag.
    pub fn mark_congested(frame: &mut [u8]) -> bool {
        let tagged = Header::parse(frame).is_ok_and(|(header, _)| header.priority.is_some());
        if tagged {
            frame[Priority::OFFSET] |= Priority::CONGESTED_BIT;
        }
        tagged
    }
}

/// Everything before the path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The receiving host.
    pub destination: Mac,
    /// The sending host.
    pub source: Mac,
    /// The priority tag, if the frame has one.
    pub priority: Option<Priority>,
    /// What follows. A frame of a real VLAN reads as [`EtherType::VLAN`], which no switch speaks.
    pub ethertype: EtherType,
}

impl Header {
    /// The length without a priority tag.
    pub const MIN_LEN: usize = 14;
    /// The length with one.
    pub const MAX_LEN: usize = 18;

    /// Splits a frame into its header and the rest.
    #[inline]
    pub fn parse(mut frame: &[u8]) -> Result<(Header, &[u8]), Error> {
        const PART: &str = "Ethernet header";
        let destination = Mac(take(&mut frame, PART)?);
        let source = Mac(take(&mut frame, PART)?);
        let ethertype = EtherType(u16::from_be_bytes(take(&mut frame, PART)?));
        let mut header = Header { destination, source, priority: None, ethertype };
        if ethertype == EtherType::VLAN {
            let mut inner = frame;
            let [control, vlan_low, high, low] = take(&mut inner, "priority tag")?;
            if control & 0x0F == 0 && vlan_low == 0 {
                let congested = control & Priority::CONGESTED_BIT != 0;
                header.priority = Some(Priority { class: control >> 5, congested });
                header.ethertype = EtherType(u16::from_be_bytes([high, low]));
                frame = inner;
            }
        }
        Ok((header, frame))
    }

    /// The number of bytes that the header takes.
    pub const fn wire_len(&self) -> usize {
        if self.priority.is_some() { Header::MAX_LEN } else { Header::MIN_LEN }
    }

    /// Appends the header to `frame`.
    #[inline]
    pub fn emit(&self, frame: &mut Vec<u8>) {
        frame.extend_from_slice(&self.destination.0);
        frame.extend_from_slice(&self.source.0);
        frame.extend(self.priority.into_iter().flat_map(Priority::emit));
        frame.extend_from_slice(&self.ethertype.0.to_be_bytes());
    }
}
