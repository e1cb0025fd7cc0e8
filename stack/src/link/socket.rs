//! Cables that are sockets: UDP, and the packet socket at one end of a TAP cable.

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Once};

use nix::errno::Errno;
use nix::sys::socket::{getsockopt, setsockopt, sockopt};

use super::batch::{FEW_SLOTS, Inbox, Plan, SLOT_LEN, SLOTS, Span};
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
#[derive(Clone)]
pub(super) struct Socket {
    shared: Arc<Shared>,
    /// How many messages the next read asks for.
    slots: usize,
}

/// What a helper thread needs too.
struct Shared {
    descriptor: OwnedFd,
    /// How many frames one message may hold.
    max_frames: AtomicUsize,
}

impl Socket {
    fn new(descriptor: OwnedFd, max_frames: usize) -> Socket {
        Socket { shared: Arc::new(Shared { descriptor, max_frames: max_frames.into() }), slots: FEW_SLOTS }
    }

    /// Takes a connected UDP socket.
    pub(super) fn udp(descriptor: OwnedFd) -> io::Result<Socket> {
        enlarge_buffers(&descriptor)?;
        let allowed = std::env::var_os("DUMBNET_NO_OFFLOAD").is_none();
        let segments = allowed && getsockopt(&descriptor, sockopt::UdpGsoSegment).is_ok();
        let joins = setsockopt(&descriptor, sockopt::UdpGroSegment, &allowed).is_ok();
        if !(segments && joins) {
            report_no_offload();
        }
        Ok(Socket::new(descriptor, if segments { MAX_SEGMENTS } else { 1 }))
    }

    /// Takes a bound packet socket.
    pub(super) fn packet(descriptor: OwnedFd) -> io::Result<Socket> {
        enlarge_buffers(&descriptor)?;
        Ok(Socket::new(descriptor, 1))
    }

    /// Reads one batch, and tells whether more may wait.
    pub(super) fn receive(&mut self, inbox: &mut Inbox, counters: &mut Counters) -> bool {
        let Inbox { bytes, frames, scratch } = inbox;
        let slots = &mut bytes[..self.slots * SLOT_LEN];
        let messages = match scratch.receive(self.shared.descriptor.as_fd(), slots, VLAN_TAG_LEN) {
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
        let (more, mut longest) = (messages.len() == self.slots, 0);
        for (Span { start, end }, note) in messages {
            longest = longest.max(end - start);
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
        self.slots = if more && longest <= SLOT_LEN / 8 { SLOTS } else { FEW_SLOTS };
        more
    }

    /// Sends `frames` of `bytes` in as few system calls as will do.
    pub(super) fn send(&self, bytes: &[u8], frames: &[Span], plan: &mut Plan, counters: &mut Counters) {
        plan.gather(frames, self.shared.max_frames.load(Relaxed));
        let (mut next, mut frames_done, mut retried) = (0, 0, false);
        while let Some(first) = plan.datagrams.get(next) {
            let rest = &plan.datagrams[next..];
            let done = match plan.scratch.send(self.as_fd(), bytes, &plan.pieces, rest) {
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
                    let (usual, before) = (self.shared.max_frames.swap(1, Relaxed), counters.sent.frames);
                    self.send(bytes, &frames[frames_done..], plan, counters);
                    // A route that is a blackhole refuses single frames in the same words.
                    return match counters.sent.frames == before {
                        true => self.shared.max_frames.store(usual, Relaxed),
                        false => report_no_offload(),
                    };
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
        self.shared.descriptor.as_fd()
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
