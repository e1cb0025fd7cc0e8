//! Segmentation offload: one large TCP or UDP packet becomes packets that fit the MTU.

use dumbnet_stack::wire::MTU;
use smoltcp::wire::IpProtocol;

use super::{Ip, UDP_HEADER_LEN, field, is_v4, length_field, pseudo_header, set_field, set_payload_len, tcp};

/// Room for the longest IPv4 and TCP headers, or for IPv6 with a few extensions.
const MAX_HEADERS_LEN: usize = 256;

/// A protocol whose packets can be cut and joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transport {
    Tcp,
    Udp,
}

impl Transport {
    pub(crate) fn protocol(self) -> IpProtocol {
        match self {
            Transport::Tcp => IpProtocol::Tcp,
            Transport::Udp => IpProtocol::Udp,
        }
    }

    pub(crate) fn checksum_offset(self) -> usize {
        match self {
            Transport::Tcp => tcp::CHECKSUM,
            Transport::Udp => 6,
        }
    }

    /// The length of the header that `bytes` start with, if all of it is there.
    #[inline]
    pub(crate) fn header_len(self, bytes: &[u8]) -> Option<usize> {
        let length = match self {
            Transport::Tcp => {
                Some(usize::from(bytes.get(tcp::DATA_OFFSET)? >> 4) * 4).filter(|&n| n >= tcp::HEADER_LEN)?
            }
            Transport::Udp => UDP_HEADER_LEN,
        };
        (length <= bytes.len()).then_some(length)
    }

    /// Sets every length and checksum in `head`, whose transport header starts at `ip_len`, for `payload`.
    #[inline]
    pub(crate) fn seal(self, head: &mut [u8], ip_len: usize, payload: &[u8]) {
        let (ip, header) = head.split_at_mut(ip_len);
        let length = header.len() + payload.len();
        set_payload_len(ip, length);
        if self == Transport::Udp {
            set_field(header, 4, length_field(length).to_be_bytes());
        }
        set_field(header, self.checksum_offset(), [0, 0]);
        let sum = pseudo_header(ip, self.protocol(), length).add(header).add(payload);
        let checksum = if self == Transport::Udp { sum.finish_nonzero() } else { sum.finish() };
        set_field(header, self.checksum_offset(), checksum);
    }
}

/// Cuts the payload of `packet`, whose transport header starts at `ip_len`, into pieces of `size` bytes,
/// and gives each to `send` behind its own headers. The payload is read once, to sum it, and not copied.
pub(crate) fn cut(
    packet: &[u8],
    transport: Transport,
    ip_len: usize,
    size: usize,
    mut send: impl FnMut(&[u8], &[u8]),
) -> Option<()> {
    let ip = Ip::parse(packet)?;
    let headers_len = ip_len + transport.header_len(ip.bytes.get(ip_len..)?)?;
    let starts_right = if ip.is_v4() { ip_len == ip.header_len } else { ip_len >= ip.header_len };
    if !starts_right || size == 0 || headers_len + size > MTU {
        return None;
    }
    let (headers, payload) = ip.bytes.split_at(headers_len);
    let mut room = [0; MAX_HEADERS_LEN];
    let head = room.get_mut(..headers_len)?;
    head.copy_from_slice(headers);

    let mut pieces = payload.chunks(size);
    let mut piece = pieces.next().unwrap_or_default();
    loop {
        let next = pieces.next();
        if transport == Transport::Tcp {
            let only_last = tcp::FIN | tcp::PSH;
            let flags = &mut head[ip_len + tcp::FLAGS];
            *flags = *flags & !only_last
                | if next.is_none() { headers[ip_len + tcp::FLAGS] & only_last } else { 0 };
        }
        transport.seal(head, ip_len, piece);
        send(head, piece);

        let Some(next) = next else { return Some(()) };
        if is_v4(head) {
            set_field(head, 4, u16::from_be_bytes(field(head, 4)).wrapping_add(1).to_be_bytes());
        }
        if transport == Transport::Tcp {
            let sequence = u32::from_be_bytes(field(head, ip_len + tcp::SEQUENCE));
            set_field(
                head,
                ip_len + tcp::SEQUENCE,
                sequence.wrapping_add(length_field(size).into()).to_be_bytes(),
            );
            head[ip_len + tcp::FLAGS] &= !tcp::CWR;
        }
        piece = next;
    }
}
