//! IP fragments for embedded hosts. smoltcp has none for IPv6, and fixed buffers for IPv4.

use std::collections::VecDeque;
use std::net::IpAddr;

use dumbnet_stack::time::{Duration, Instant};
use smoltcp::wire::IpProtocol;

use super::{IPV6_HEADER_LEN, Ip, MAX_PACKET_LEN, field, length_field, set_field, set_payload_len};

/// Offsets count in units of this many bytes, which is also the length of IPv6's fragment header.
const UNIT: usize = 8;
const IPV4_MORE: u16 = 0x2000;
const IPV6_NEXT_HEADER: usize = 6;

/// Packets that can be part-assembled at once. One more pushes the oldest out.
const MAX_PARTIAL: usize = 16;
const LIFETIME: Duration = Duration::from_secs(10);

/// Gives `send` the packet, in fragments called `id` if it is longer than `mtu`.
pub(crate) fn split(ip: Ip, id: u16, mtu: usize, mut send: impl FnMut(&[u8], &[u8])) {
    if ip.bytes.len() <= mtu {
        return send(ip.bytes, &[]);
    }
    let mut head = ip.header().to_vec();
    if !ip.is_v4() {
        head[IPV6_NEXT_HEADER] = IpProtocol::Ipv6Frag.into();
        head.extend([ip.protocol.into(), 0, 0, 0]);
        head.extend(u32::from(id).to_be_bytes());
    }
    let (head_len, size) = (head.len(), (mtu - head.len()) / UNIT * UNIT);
    for (index, piece) in ip.payload().chunks(size).enumerate() {
        let offset = length_field(index * size);
        let more = index * size + piece.len() < ip.payload().len();
        head.truncate(head_len);
        if ip.is_v4() {
            set_field(&mut head, 4, id.to_be_bytes());
            set_field(&mut head, 6, (offset >> 3 | if more { IPV4_MORE } else { 0 }).to_be_bytes());
        } else {
            set_field(&mut head, IPV6_HEADER_LEN + 2, (offset | u16::from(more)).to_be_bytes());
        }
        set_payload_len(&mut head, piece.len());
        head.extend_from_slice(piece);
        send(&head, &[]);
    }
}

/// Puts fragments together again, in bounded memory.
#[derive(Debug, Default)]
pub(crate) struct Reassembler {
    partial: VecDeque<Partial>,
}

/// Why a fragment, or the packet that it belongs to, was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lost {
    Malformed,
    Incomplete,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Key {
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    id: u32,
}

#[derive(Debug)]
struct Partial {
    key: Key,
    started: Instant,
    payload: Vec<u8>,
    /// Which units of the payload have come.
    present: Vec<bool>,
    /// Whether the last fragment has come, so that the payload has its full length.
    has_end: bool,
}

struct Fragment<'a> {
    key: Key,
    offset: usize,
    more: bool,
    data: &'a [u8],
}

impl<'a> Fragment<'a> {
    fn parse(ip: Ip<'a>) -> Option<Fragment<'a>> {
        let (protocol, id, offset, more, data) = if ip.is_v4() {
            let word = u16::from_be_bytes(field(ip.bytes, 6));
            let id = u16::from_be_bytes(field(ip.bytes, 4)).into();
            (ip.protocol.into(), id, word << 3, word & IPV4_MORE != 0, ip.payload())
        } else {
            let (header, data) = ip.payload().split_at_checked(UNIT)?;
            let word = u16::from_be_bytes(field(header, 2));
            (header[0], u32::from_be_bytes(field(header, 4)), word & !7, word & 1 != 0, data)
        };
        let key = Key { source: ip.source(), destination: ip.destination(), protocol, id };
        let offset = usize::from(offset);
        let longest = MAX_PACKET_LEN - if ip.is_v4() { ip.header_len } else { 0 };
        let sound =
            ip.header_is_intact() && offset + data.len() <= longest && (!more || data.len() % UNIT == 0);
        sound.then_some(Fragment { key, offset, more, data })
    }
}

impl Reassembler {
    /// Takes a fragment, and returns the whole packet if it was the last one missing.
    pub(crate) fn push(&mut self, now: Instant, ip: Ip, mut lose: impl FnMut(Lost)) -> Option<Vec<u8>> {
        let Some(Fragment { key, offset, more, data }) = Fragment::parse(ip) else {
            lose(Lost::Malformed);
            return None;
        };
        while self.partial.front().is_some_and(|oldest| now - oldest.started > LIFETIME) {
            self.partial.pop_front();
            lose(Lost::Incomplete);
        }
        let index = self.partial.iter().position(|partial| partial.key == key).unwrap_or_else(|| {
            if self.partial.len() == MAX_PARTIAL {
                self.partial.pop_front();
                lose(Lost::Incomplete);
            }
            self.partial.push_back(Partial {
                key,
                started: now,
                payload: Vec::new(),
                present: Vec::new(),
                has_end: false,
            });
            self.partial.len() - 1
        });
        let partial = &mut self.partial[index];
        let end = offset + data.len();
        if partial.has_end && end > partial.payload.len() || !more && end < partial.payload.len() {
            lose(Lost::Malformed);
            return None;
        }
        if end > partial.payload.len() {
            partial.payload.resize(end, 0);
            partial.present.resize(end.div_ceil(UNIT), false);
        }
        partial.payload[offset..end].copy_from_slice(data);
        partial.present[offset / UNIT..end.div_ceil(UNIT)].fill(true);
        partial.has_end |= !more;
        if !partial.has_end || partial.present.contains(&false) {
            return None;
        }

        let payload = self.partial.remove(index)?.payload;
        let mut packet = ip.header().to_vec();
        if ip.is_v4() {
            set_field(&mut packet, 6, [0, 0]);
        } else {
            packet[IPV6_NEXT_HEADER] = key.protocol;
        }
        set_payload_len(&mut packet, payload.len());
        packet.extend(payload);
        Some(packet)
    }
}
