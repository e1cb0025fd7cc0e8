//! Cables that are TAP devices: the device's descriptor at one end, a packet socket at the other.

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};
use tun_tap::{Iface, Mode};

use super::batch::{Inbox, Span};
use super::counters::{Counters, Dropped};
use super::socket::{enlarge_buffers, send_failure};
use super::sys::{self, DeviceSetting};
use crate::wire::MAX_FRAME_LEN;

/// How many frames are read before the other ports get their turn.
const BATCH: usize = 48;

/// The descriptor of a TAP device.
pub(super) struct Tap(OwnedFd);

impl Tap {
    pub(super) fn new(descriptor: OwnedFd) -> io::Result<Tap> {
        fcntl(&descriptor, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        Ok(Tap(descriptor))
    }

    /// Reads one batch, and tells whether more may wait.
    pub(super) fn receive(&self, inbox: &mut Inbox, counters: &mut Counters) -> bool {
        let mut start = 0;
        for _ in 0..BATCH {
            // One byte more than a frame may have, so that a longer one shows.
            let room = &mut inbox.bytes[start..=start + MAX_FRAME_LEN];
            match nix::unistd::read(&self.0, room) {
                Ok(0) | Err(Errno::EAGAIN) => return false,
                Ok(len) => {
                    inbox.frames.push(start..start + len.min(room.len()));
                    start += len.min(room.len());
                }
                Err(_) => {
                    counters.drops.add(Dropped::ReceiveFailed, 1);
                    return false;
                }
            }
        }
        true
    }

    /// Writes `frames` of `bytes`. A device takes one frame a system call.
    pub(super) fn send(&self, frames: &[Span], bytes: &[u8], counters: &mut Counters) {
        for frame in frames {
            match nix::unistd::write(&self.0, &bytes[frame.clone()]) {
                Ok(len) => counters.sent.add(1, len),
                Err(Errno::EIO) => counters.drops.add(Dropped::FarEndAbsent, 1),
                Err(error) => counters.drops.add(send_failure(error), 1),
            }
        }
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Opens or makes the device `name`, in which `%d` stands for a free number. Gives its real name.
fn open_device(name: &str) -> io::Result<(OwnedFd, String)> {
    let device = Iface::without_packet_info(name, Mode::Tap)?;
    let name = device.name().to_owned();
    Ok((sys::own(std::os::fd::IntoRawFd::into_raw_fd(device)), name))
}

fn configure(name: &str, settings: &[DeviceSetting]) -> io::Result<()> {
    let any_socket =
        UdpSocket::from(socket(AddressFamily::Inet, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?);
    Ok(settings.iter().try_for_each(|&setting| sys::configure(any_socket.as_fd(), name, setting))?)
}

/// Makes a new device into a cable: one that takes every frame, and on which the kernel is silent.
fn prepare(name: &str) -> io::Result<()> {
    const MTU: i32 = 9216;
    // Otherwise the kernel greets the cable with router solicitations. Without IPv6 there is no file.
    if let Err(error) = std::fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1") {
        tracing::debug!("cannot turn IPv6 off on {name}: {error}");
    }
    configure(name, &[DeviceSetting::Mtu(MTU), DeviceSetting::Up])
}

/// Opens the device that a user names, and brings it up. One that exists keeps its other settings.
pub(super) fn open(name: &str) -> io::Result<OwnedFd> {
    let is_new = if_nametoindex(name).is_err();
    let (descriptor, name) = open_device(name)?;
    if is_new {
        prepare(&name)?;
    } else if let Err(error) = configure(&name, &[DeviceSetting::Up]) {
        // A user may own a device, made by root, without the right to change it.
        tracing::debug!("cannot bring {name} up: {error}");
    }
    Ok(descriptor)
}

/// Calls `open`. If that makes the device `name`, it gets the MTU of ordinary Ethernet in place of a cable's.
#[doc(hidden)]
pub fn with_ordinary_mtu<T, E: From<io::Error>>(
    name: &str,
    open: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    const MTU: i32 = 1500;
    let is_new = if_nametoindex(name).is_err();
    let opened = open()?;
    if is_new {
        configure(name, &[DeviceSetting::Mtu(MTU)])?;
    }
    Ok(opened)
}

/// Opens a packet socket on the device `name`.
pub(super) fn packet_socket(name: &str) -> io::Result<OwnedFd> {
    let index = i32::try_from(if_nametoindex(name)?).map_err(io::Error::other)?;
    // With no protocol it takes nothing until it is bound, so no other device's frames slip in.
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let descriptor = socket(AddressFamily::Packet, SockType::Raw, flags, None)?;
    enlarge_buffers(&descriptor)?;
    sys::bind_to_device(descriptor.as_fd(), index)?;
    Ok(descriptor)
}

/// Makes a device that lasts as long as the first of its two ends.
pub(super) fn cable() -> io::Result<[OwnedFd; 2]> {
    let (descriptor, name) = open_device("cable%d")?;
    prepare(&name)?;
    Ok([Tap::new(descriptor)?.0, packet_socket(&name)?])
}
