//! Receive offload: consecutive packets of a flow become one, so that the kernel's stack runs once.

use smoltcp::wire::IpProtocol;

use super::segment::Transport;
use super::virtio::VirtioHeader;
use super::{
    IPV4_HEADER_LEN, Ip, MAX_PACKET_LEN, field, length_field, pseudo_header, set_field, set_payload_len, tcp,
};

/// Flows that can be part-joined at once. One more pushes the oldest out.
const FLOWS: usize = 8;

/// Linux refuses a UDP packet of more segments.
const MAX_SEGMENTS: usize = 64;

/// An Ethernet header.
pub(crate) type Ethernet = [u8; 14];

/// Holds packets back until [`Joiner::flush`], in the hope of their successors.
#[derive(Debug, Default)]
pub(crate) struct Joiner {
    joins_udp: bool,
    /// Oldest first.
    runs: Vec<Run>,
    spare: Vec<Vec<u8>>,
}

/// One packet that could be part of a run.
struct Segment<'a> {
    ip: Ip<'a>,
    transport: Transport,
    headers: &'a [u8],
    payload: &'a [u8],
}

/// The first packet of a run, followed by the payloads of the others.
#[derive(Debug)]
struct Run {
    ethernet: Ethernet,
    packet: Vec<u8>,
    transport: Transport,
    ip_len: usize,
    headers_len: usize,
    size: usize,
    count: usize,
}

impl Joiner {
    pub(crate) fn new(joins_udp: bool) -> Joiner {
        Joiner { joins_udp, ..Joiner::default() }
    }

    /// Takes one packet. Packets of a flow reach `write` in the order in which they came.
    pub(crate) fn push(
        &mut self,
        ethernet: &Ethernet,
        ip: Ip,
        write: &mut impl FnMut(VirtioHeader, &[u8], &[u8]),
    ) {
        let Some(segment) = Segment::parse(ip) else {
            // A fragment, say, does not tell which flow it must stay behind.
            self.flush(write);
            return write(VirtioHeader::default(), ethernet, ip.bytes);
        };
        let joinable = (segment.transport == Transport::Tcp || self.joins_udp) && segment.is_joinable();
        if let Some(index) = self.runs.iter().position(|run| run.is_flow_of(&segment)) {
            let run = &mut self.runs[index];
            if joinable && run.continues_with(&segment) {
                run.append(&segment);
                if segment.is_pushed() || segment.payload.len() < run.size {
                    self.finish(index, write);
                }
                return;
            }
            self.finish(index, write);
        }
        if !joinable || segment.is_pushed() {
            return write(VirtioHeader::default(), ethernet, ip.bytes);
        }
        if self.runs.len() == FLOWS {
            self.finish(0, write);
        }
        let mut packet = self.spare.pop().unwrap_or_default();
        packet.clear();
        packet.extend_from_slice(ip.bytes);
        self.runs.push(Run {
            ethernet: *ethernet,
            packet,
            transport: segment.transport,
            ip_len: ip.header_len,
            headers_len: segment.headers.len(),
            size: segment.payload.len(),
            count: 1,
        });
    }

    /// Writes all that is held.
    pub(crate) fn flush(&mut self, write: &mut impl FnMut(VirtioHeader, &[u8], &[u8])) {
        while !self.runs.is_empty() {
            self.finish(0, write);
        }
    }

    fn finish(&mut self, index: usize, write: &mut impl FnMut(VirtioHeader, &[u8], &[u8])) {
        let mut run = self.runs.remove(index);
        let header = if run.count == 1 { VirtioHeader::default() } else { run.seal() };
        write(header, &run.ethernet, &run.packet);
        self.spare.push(run.packet);
    }
}

impl<'a> Segment<'a> {
    #[inline]
    fn parse(ip: Ip<'a>) -> Option<Segment<'a>> {
        let transport = match ip.protocol {
            _ if ip.is_fragment || ip.is_v4() && ip.header_len != IPV4_HEADER_LEN => return None,
            IpProtocol::Tcp => Transport::Tcp,
            IpProtocol::Udp => Transport::Udp,
            _ => return None,
        };
        let (headers, payload) = ip.bytes.split_at(ip.header_len + transport.header_len(ip.payload())?);
        Some(Segment { ip, transport, headers, payload })
    }

    /// A joined packet is taken on trust, so a damaged one goes alone, for the kernel to count and drop.
    #[inline]
    fn is_joinable(&self) -> bool {
        let header = self.ip.payload();
        let plain = match self.transport {
            Transport::Tcp => header[tcp::FLAGS] & !tcp::PSH == tcp::ACK,
            Transport::Udp => usize::from(u16::from_be_bytes(field(header, 4))) == header.len(),
        };
        plain && !self.payload.is_empty() && self.ip.header_is_intact() && self.ip.payload_is_intact()
    }

    fn is_pushed(&self) -> bool {
        self.transport == Transport::Tcp && self.ip.payload()[tcp::FLAGS] & tcp::PSH != 0
    }
}

impl Run {
    #[inline]
    fn is_flow_of(&self, segment: &Segment) -> bool {
        let addresses_and_ports = if segment.ip.is_v4() { 12..24 } else { 8..44 };
        self.transport == segment.transport
            && self.ip_len == segment.ip.header_len
            && self.packet[addresses_and_ports.clone()] == segment.headers[addresses_and_ports]
    }

    /// Whether cutting the joined packet would give `segment` back, its IPv4 identification aside.
    #[inline]
    fn continues_with(&self, segment: &Segment) -> bool {
        let (ours, theirs) = (&self.packet[..self.headers_len], segment.headers);
        let fits = ours.len() == theirs.len()
            && segment.payload.len() <= self.size
            && self.count < MAX_SEGMENTS
            && self.packet.len() + segment.payload.len() <= MAX_PACKET_LEN;
        let same = |start: usize, end: usize| ours[start..end] == theirs[start..end];
        // Traffic class with its congestion mark, flags and hop limit.
        if !fits || !if segment.ip.is_v4() { same(0, 2) && same(6, 10) } else { same(0, 4) && same(6, 8) } {
            return false;
        }
        let at = self.ip_len;
        let sequence = |headers| u32::from_be_bytes(field(headers, at + tcp::SEQUENCE));
        self.transport == Transport::Udp
            || sequence(theirs).wrapping_sub(sequence(ours)) as usize == self.packet.len() - ours.len()
                // Acknowledgement, window and options.
                && same(at + 8, at + tcp::FLAGS)
                && same(at + 14, at + tcp::CHECKSUM)
                && same(at + tcp::HEADER_LEN, ours.len())
    }

    #[inline]
    fn append(&mut self, segment: &Segment) {
        self.packet.extend_from_slice(segment.payload);
        self.count += 1;
        if segment.is_pushed() {
            self.packet[self.ip_len + tcp::FLAGS] |= tcp::PSH;
        }
    }

    fn seal(&mut self) -> VirtioHeader {
        let (ip, rest) = self.packet.split_at_mut(self.ip_len);
        set_payload_len(ip, rest.len());
        if self.transport == Transport::Udp {
            set_field(rest, 4, length_field(rest.len()).to_be_bytes());
        }
        let partial = pseudo_header(ip, self.transport.protocol(), rest.len()).partial();
        set_field(rest, self.transport.checksum_offset(), partial);
        VirtioHeader::joined(self.transport, super::is_v4(ip), self.ip_len, self.headers_len, self.size)
    }
}
