//! The header before each frame of an offloaded TAP device, and the work that it leaves to us.

use super::checksum::Sum;
use super::segment::{self, Transport};
use super::{Ip, field, length_field, set_field};
use dumbnet_stack::wire::MTU;

/// The length of the Ethernet header that the virtio header's offsets include.
pub(crate) const ETHERNET_LEN: usize = 14;

/// `struct virtio_net_hdr`, in the machine's byte order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct VirtioHeader {
    flags: u8,
    gso_type: u8,
    headers_len: u16,
    gso_size: u16,
    checksum_start: u16,
    checksum_offset: u16,
}

const NEEDS_CHECKSUM: u8 = 1;
const GSO_NONE: u8 = 0;
const GSO_TCPV4: u8 = 1;
const GSO_TCPV6: u8 = 4;
const GSO_UDP: u8 = 5;
const GSO_ECN: u8 = 0x80;

impl VirtioHeader {
    pub(crate) const LEN: usize = 10;

    pub(crate) fn parse(bytes: [u8; VirtioHeader::LEN]) -> VirtioHeader {
        let word = |offset| u16::from_ne_bytes(field(&bytes, offset));
        VirtioHeader {
            flags: bytes[0],
            gso_type: bytes[1],
            headers_len: word(2),
            gso_size: word(4),
            checksum_start: word(6),
            checksum_offset: word(8),
        }
    }

    pub(crate) fn emit(&self) -> [u8; VirtioHeader::LEN] {
        let words = [self.headers_len, self.gso_size, self.checksum_start, self.checksum_offset];
        let mut bytes = [0; VirtioHeader::LEN];
        set_field(&mut bytes, 0, [self.flags, self.gso_type]);
        bytes[2..].copy_from_slice(words.map(u16::to_ne_bytes).as_flattened());
        bytes
    }

    /// For a packet made of segments of `size` bytes, whose checksums have been verified.
    ///
    /// Linux ignores `DATA_VALID` on a write, but takes a checksum that is still needed on trust.
    pub(crate) fn joined(
        transport: Transport,
        is_v4: bool,
        ip_len: usize,
        headers_len: usize,
        size: usize,
    ) -> Self {
        VirtioHeader {
            flags: NEEDS_CHECKSUM,
            gso_type: match (transport, is_v4) {
                (Transport::Tcp, true) => GSO_TCPV4,
                (Transport::Tcp, false) => GSO_TCPV6,
                (Transport::Udp, _) => GSO_UDP,
            },
            headers_len: length_field(ETHERNET_LEN + headers_len),
            gso_size: length_field(size),
            checksum_start: length_field(ETHERNET_LEN + ip_len),
            checksum_offset: length_field(transport.checksum_offset()),
        }
    }

    /// Does what a network card would: gives `send` the real packets that the IP `packet` stands for,
    /// each as a head and a tail. The packet starts `offset` bytes into its frame.
    ///
    /// Returns `None` if the header does not fit the packet, or the packet the MTU.
    pub(crate) fn finish(
        &self,
        packet: &mut [u8],
        offset: usize,
        mut send: impl FnMut(&[u8], &[u8]),
    ) -> Option<()> {
        let start = || usize::from(self.checksum_start).checked_sub(offset);
        let transport = match self.gso_type & !GSO_ECN {
            GSO_TCPV4 | GSO_TCPV6 => Transport::Tcp,
            GSO_UDP => Transport::Udp,
            GSO_NONE if packet.len() <= MTU => {
                if self.flags & NEEDS_CHECKSUM != 0 {
                    // A checksum written into the IP header could change the addresses that were checked.
                    let header_len = Ip::parse(packet).map_or(0, |ip| ip.header_len);
                    let covered = packet.get_mut(start().filter(|&start| start >= header_len)?..)?;
                    let checksum = Sum::default().add(covered).finish_nonzero();
                    *covered.get_mut(usize::from(self.checksum_offset)..)?.first_chunk_mut()? = checksum;
                }
                send(packet, &[]);
                return Some(());
            }
            _ => return None,
        };
        segment::cut(packet, transport, start()?, self.gso_size.into(), send)
    }
}
