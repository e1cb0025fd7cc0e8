//! Cables that are sockets: UDP, and the packet socket at one end of a TAP cable.

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Once;

use nix::errno::Errno;
use nix::sys::socket::{getsockopt, setsockopt, sockopt};

use super::batch::{Inbox, Outbox, SLOTS, Span};
use super::counters::{Counters, Dropped};
use super::sys::Note;

/// The cable's own datagrams, which are too short to be frames.
pub(super) mod signal {
    pub(in crate::link) const CARRIER_LOST: &[u8] = b"DNL0";
    pub(in crate::link) const CARRIER_BACK: &[u8] = b"DNL1";
    pub(in crate::link) const KEEP_ALIVE: &[u8] = b"DNL2";
}

/// The most datagrams that every kernel with segmentation offload cuts from one message.
const MAX_SEGMENTS: usize = 64;

const VLAN_TAG_LEN: usize = 4;
const ADDRESSES_LEN: usize = 12;

/// Asks for room for what a neighbour sends while this node waits for a processor. The kernel
/// grants no more than `net.core.rmem_max`.
pub(super) fn enlarge_buffers(socket: &impl AsFd) -> io::Result<()> {
    let asked = std::env::var("DUMBNET_SOCKET_BUFFER").ok().and_then(|bytes| bytes.parse::<u32>().ok());
    let bytes = asked.map_or(4 << 20, |bytes| bytes.min(1 << 30) as usize);
    setsockopt(socket, sockopt::RcvBuf, &bytes)?;
    Ok(setsockopt(socket, sockopt::SndBuf, &bytes)?)
}

/// Makes `socket` take datagrams from `remote` only.
pub(super) fn connect(socket: &UdpSocket, remote: std::net::SocketAddr) -> io::Result<()> {
    socket.connect(remote)?;
    socket.set_nonblocking(true)?;
    // Anyone could send to it between the bind and the connect.
    while socket.peek_from(&mut []).is_ok_and(|(_, sender)| socket.peer_addr().is_ok_and(|far| far != sender))
    {
        socket.recv(&mut [])?;
    }
    Ok(())
}

fn report_no_offload() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        tracing::warn!(
            "UDP segmentation offload (GSO and GRO) is not available here, so cables will be slower"
        );
    });
}

/// A socket that sends and receives whole frames.
pub(super) struct Socket {
    descriptor: OwnedFd,
    /// How many frames one message may hold.
    max_frames: usize,
}

impl Socket {
    /// Takes a connected UDP socket.
    pub(super) fn udp(descriptor: OwnedFd) -> io::Result<Socket> {
        enlarge_buffers(&descriptor)?;
        let allowed = std::env::var_os("DUMBNET_NO_OFFLOAD").is_none();
        let segments = allowed && getsockopt(&descriptor, sockopt::UdpGsoSegment).is_ok();
        let joins = setsockopt(&descriptor, sockopt::UdpGroSegment, &allowed).is_ok();
        if !(segments && joins) {
            report_no_offload();
        }
        Ok(Socket { descriptor, max_frames: if segments { MAX_SEGMENTS } else { 1 } })
    }

    /// Takes a bound packet socket.
    pub(super) fn packet(descriptor: OwnedFd) -> io::Result<Socket> {
        enlarge_buffers(&descriptor)?;
        Ok(Socket { descriptor, max_frames: 1 })
    }

    /// Reads one batch, and tells whether more may wait.
    pub(super) fn receive(&self, inbox: &mut Inbox, counters: &mut Counters) -> bool {
        let Inbox { bytes, frames, scratch } = inbox;
        let messages = match scratch.receive(self.descriptor.as_fd(), bytes, VLAN_TAG_LEN) {
            Ok(messages) => messages,
            Err(Errno::EAGAIN) => return false,
            Err(error) => {
                // The kernel reports the fate of an earlier send here, once, ahead of what waits.
                let reported_once =
                    is_far_end_absent(error) || matches!(error, Errno::EMSGSIZE | Errno::EINTR);
                let reason =
                    if is_far_end_absent(error) { Dropped::FarEndAbsent } else { Dropped::ReceiveFailed };
                counters.drops.add(reason, 1);
                return reported_once;
            }
        };
        let more = messages.len() == SLOTS;
        for (Span { start, end }, note) in messages {
            match note {
                Note::FrameLen(len) => {
                    frames.extend((start..end).step_by(len).map(|at| at..end.min(at + len)))
                }
                Note::VlanTag(tag) if end - start >= ADDRESSES_LEN => {
                    let moved = start - VLAN_TAG_LEN;
                    bytes.copy_within(start..start + ADDRESSES_LEN, moved);
                    bytes[moved + ADDRESSES_LEN..][..VLAN_TAG_LEN].copy_from_slice(&tag);
                    frames.push(moved..end);
                }
                _ => frames.push(start..end),
            }
        }
        more
    }

    /// Sends `frames` of the outbox in as few system calls as will do.
    pub(super) fn send(&mut self, frames: &[Span], outbox: &mut Outbox, counters: &mut Counters) {
        outbox.gather(frames, self.max_frames);
        let (mut next, mut frames_done, mut retried) = (0, 0, false);
        while let Some(first) = outbox.datagrams.get(next) {
            let rest = &outbox.datagrams[next..];
            let done = match outbox.scratch.send(self.descriptor.as_fd(), &outbox.bytes, &outbox.pieces, rest)
            {
                Ok(sent) => {
                    rest[..sent].iter().for_each(|sent| counters.sent.add(sent.frames, sent.len));
                    sent.max(1)
                }
                // This is word of an earlier datagram, and the far end may be there by now.
                Err(error) if is_far_end_absent(error) && !retried => {
                    counters.drops.add(Dropped::FarEndAbsent, 1);
                    retried = true;
                    continue;
                }
                // The route's device cannot segment, or its MTU is below a frame.
                Err(Errno::EIO | Errno::EINVAL | Errno::EMSGSIZE) if first.frames > 1 => {
                    report_no_offload();
                    self.max_frames = 1;
                    return self.send(&frames[frames_done..], outbox, counters);
                }
                Err(error) => {
                    counters.drops.add(send_failure(error), first.frames as u64);
                    1
                }
            };
            frames_done += rest[..done].iter().map(|datagram| datagram.frames).sum::<usize>();
            next += done;
            retried = false;
        }
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.descriptor.as_fd()
    }
}

fn is_far_end_absent(error: Errno) -> bool {
    matches!(error, Errno::ECONNREFUSED | Errno::EHOSTUNREACH | Errno::ENETUNREACH | Errno::ENETDOWN)
}

/// The reason under which a failed send counts.
pub(super) fn send_failure(error: Errno) -> Dropped {
    match error {
        Errno::EAGAIN | Errno::ENOBUFS => Dropped::QueueFull,
        Errno::EMSGSIZE => Dropped::TooLong,
        _ if is_far_end_absent(error) => Dropped::FarEndAbsent,
        _ => Dropped::SendFailed,
    }
}
