//! The system calls for which no safe wrapper will do. `nix` cannot give each message of a batch
//! its own segment size, and knows little of packet sockets and device settings.

#![allow(unsafe_code)]

use std::io;
use std::mem::{offset_of, zeroed};
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::errno::Errno;
use nix::libc::{self, c_int};

use super::batch::{SLOT_LEN, Span};

/// Takes a descriptor that this process inherited.
pub fn inherit(number: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: F_GETFD only reads flags, and fails on a number that is not open.
    let flags = unsafe { libc::fcntl(number, libc::F_GETFD) };
    if number <= libc::STDERR_FILENO || flags < 0 || flags & libc::FD_CLOEXEC != 0 {
        return Err(io::Error::other(format!("descriptor {number} was not inherited, or is in use")));
    }
    // SAFETY: all that this process opens or takes is close-on-exec, so nothing owns this one.
    unsafe {
        libc::fcntl(number, libc::F_SETFD, libc::FD_CLOEXEC);
        Ok(OwnedFd::from_raw_fd(number))
    }
}

/// Lets the child of `command` inherit `descriptor` under its present number. It has to stay open
/// until the child is spawned.
pub fn bequeath(descriptor: BorrowedFd<'_>, command: &mut Command) {
    let number = descriptor.as_raw_fd();
    // SAFETY: the closure makes one system call, which is safe between fork and exec.
    unsafe { command.pre_exec(move || Ok(Errno::result(libc::fcntl(number, libc::F_SETFD, 0)).map(drop)?)) };
}

/// Owns a descriptor that an `SCM_RIGHTS` message or `into_raw_fd` has just handed over.
pub(crate) fn own(number: RawFd) -> OwnedFd {
    // SAFETY: nothing else owns such a descriptor, and callers take each one once.
    unsafe { OwnedFd::from_raw_fd(number) }
}

/// Frames that go to the kernel as one message.
pub(super) struct Datagram {
    /// Which of the outbox's pieces it is made of.
    pub(super) pieces: Range<usize>,
    pub(super) frames: usize,
    /// The length of every frame but the last.
    pub(super) frame_len: usize,
    pub(super) len: usize,
}

/// What came with a received message.
#[derive(Clone, Copy)]
pub(super) enum Note {
    None,
    /// The kernel has joined datagrams of this length.
    FrameLen(usize),
    /// The kernel has taken this VLAN tag out of the frame.
    VlanTag([u8; 4]),
}

/// One control message.
#[derive(Clone, Copy)]
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    data: [u8; 24],
}

/// The kernel's arrays, kept so that no call allocates.
#[derive(Default)]
pub(super) struct Scratch {
    headers: Vec<libc::mmsghdr>,
    vectors: Vec<libc::iovec>,
    controls: Vec<Control>,
}

// SAFETY: the pointers inside are set anew by each call, and never followed after it.
unsafe impl Send for Scratch {}

#[allow(clippy::cast_possible_truncation, reason = "batches and control messages are small")]
impl Scratch {
    fn reset(&mut self, messages: usize) {
        self.headers.clear();
        self.controls.clear();
        self.vectors.clear();
        // SAFETY: these are C structures, for which all zeros is a value.
        let (header, control) = unsafe { (zeroed(), zeroed()) };
        self.headers.resize(messages, header);
        self.controls.resize(messages, control);
    }

    /// Sends the first of `datagrams`, and tells how many. Fails only if the very first does.
    pub(super) fn send(
        &mut self,
        socket: BorrowedFd<'_>,
        bytes: &[u8],
        pieces: &[Span],
        datagrams: &[Datagram],
    ) -> Result<usize, Errno> {
        let datagrams = &datagrams[..datagrams.len().min(64)];
        self.reset(datagrams.len());
        for piece in datagrams.iter().flat_map(|datagram| &pieces[datagram.pieces.clone()]) {
            let piece = &bytes[piece.clone()];
            self.vectors
                .push(libc::iovec { iov_base: piece.as_ptr().cast_mut().cast(), iov_len: piece.len() });
        }
        let mut vectors = self.vectors.as_mut_ptr();
        for ((datagram, header), control) in datagrams.iter().zip(&mut self.headers).zip(&mut self.controls) {
            header.msg_hdr.msg_iov = vectors;
            header.msg_hdr.msg_iovlen = datagram.pieces.len() as _;
            vectors = vectors.wrapping_add(datagram.pieces.len());
            if datagram.frames > 1 {
                control.header.cmsg_level = libc::SOL_UDP;
                control.header.cmsg_type = libc::UDP_SEGMENT;
                control.header.cmsg_len = (offset_of!(Control, data) + size_of::<u16>()) as _;
                control.data[..2].copy_from_slice(&(datagram.frame_len as u16).to_ne_bytes());
                header.msg_hdr.msg_controllen = control.header.cmsg_len;
                header.msg_hdr.msg_control = std::ptr::from_mut(control).cast();
            }
        }
        let (headers, count) = (self.headers.as_mut_ptr(), self.headers.len() as _);
        // SAFETY: the headers point into `bytes` and `self`, which outlive the call.
        let sent = unsafe { libc::sendmmsg(socket.as_raw_fd(), headers, count, libc::MSG_DONTWAIT as _) };
        Errno::result(sent).map(|sent| sent as usize)
    }

    /// Receives a message into each slot of `buffer`, after `headroom`, while there are any. Gives
    /// the place of each.
    pub(super) fn receive(
        &mut self,
        socket: BorrowedFd<'_>,
        buffer: &mut [u8],
        headroom: usize,
    ) -> Result<impl ExactSizeIterator<Item = (Span, Note)> + use<'_>, Errno> {
        self.reset(buffer.len() / SLOT_LEN);
        for slot in buffer.chunks_exact_mut(SLOT_LEN).map(|slot| &mut slot[headroom..]) {
            self.vectors.push(libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() });
        }
        for ((header, vector), control) in
            self.headers.iter_mut().zip(&mut self.vectors).zip(&mut self.controls)
        {
            header.msg_hdr.msg_iov = vector;
            header.msg_hdr.msg_iovlen = 1;
            header.msg_hdr.msg_control = std::ptr::from_mut(control).cast();
            header.msg_hdr.msg_controllen = size_of::<Control>() as _;
        }
        let (headers, count, no_timeout) =
            (self.headers.as_mut_ptr(), self.headers.len() as _, std::ptr::null_mut());
        // SAFETY: the headers point into `buffer` and `self`, both borrowed mutably, with their lengths.
        let got = unsafe {
            libc::recvmmsg(socket.as_raw_fd(), headers, count, libc::MSG_DONTWAIT as _, no_timeout)
        };
        let messages = self.headers.iter().zip(&self.controls).take(Errno::result(got)? as usize);
        Ok(messages.enumerate().map(move |(slot, (header, control))| {
            let start = slot * SLOT_LEN + headroom;
            (start..start + header.msg_len as usize, control.note())
        }))
    }
}

impl Control {
    fn note(&self) -> Note {
        let word = |at: usize| u32::from_ne_bytes(std::array::from_fn(|byte| self.data[at + byte]));
        let half = |at: usize| u16::from_ne_bytes([self.data[at], self.data[at + 1]]).to_be_bytes();
        match (self.header.cmsg_level, self.header.cmsg_type) {
            (libc::SOL_UDP, libc::UDP_GRO) if word(0) > 0 => Note::FrameLen(word(0) as usize),
            (libc::SOL_PACKET, libc::PACKET_AUXDATA)
                if word(offset_of!(libc::tpacket_auxdata, tp_status)) & libc::TP_STATUS_VLAN_VALID != 0 =>
            {
                let [a, b] = half(offset_of!(libc::tpacket_auxdata, tp_vlan_tpid));
                let [c, d] = half(offset_of!(libc::tpacket_auxdata, tp_vlan_tci));
                Note::VlanTag([a, b, c, d])
            }
            _ => Note::None,
        }
    }
}

fn len_of<T>() -> libc::socklen_t {
    libc::socklen_t::try_from(size_of::<T>()).unwrap_or(0)
}

fn set_option<T>(socket: BorrowedFd<'_>, level: c_int, name: c_int, value: &T) -> Result<(), Errno> {
    let pointer = std::ptr::from_ref(value).cast();
    // SAFETY: the kernel reads no more than the value's length.
    Errno::result(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, len_of::<T>()) })
        .map(drop)
}

/// How many messages the kernel has dropped for want of room in the socket's buffer.
pub(super) fn overflows(socket: BorrowedFd<'_>) -> u64 {
    type Info = [u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let (mut info, mut len) = (Info::default(), len_of::<Info>());
    // SAFETY: the kernel writes no more than `len` bytes. On failure the zeros stay.
    unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_MEMINFO,
            info.as_mut_ptr().cast(),
            &mut len,
        )
    };
    info[libc::SK_MEMINFO_DROPS as usize].into()
}

/// Makes a packet socket take every frame that arrives at one device, and no other.
pub(super) fn bind_to_device(socket: BorrowedFd<'_>, index: c_int) -> Result<(), Errno> {
    const AF_PACKET: u16 = 17;
    const ETH_P_ALL: u16 = 3;
    const PACKET_MR_PROMISC: u16 = 1;
    let promiscuous =
        libc::packet_mreq { mr_ifindex: index, mr_type: PACKET_MR_PROMISC, mr_alen: 0, mr_address: [0; 8] };
    set_option(socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &promiscuous)?;
    set_option(socket, libc::SOL_PACKET, libc::PACKET_AUXDATA, &1)?;
    set_option(socket, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, &1)?;
    set_option(socket, libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS, &1)?;
    // SAFETY: all zeros is a `sockaddr_ll`, and the kernel reads no more than its length.
    let bound = unsafe {
        let address = libc::sockaddr_ll {
            sll_family: AF_PACKET,
            sll_protocol: ETH_P_ALL.to_be(),
            sll_ifindex: index,
            ..zeroed()
        };
        libc::bind(socket.as_raw_fd(), (&raw const address).cast(), len_of::<libc::sockaddr_ll>())
    };
    Errno::result(bound).map(drop)
}

/// A change to a network device.
#[derive(Clone, Copy)]
pub(super) enum DeviceSetting {
    Mtu(c_int),
    Up,
}

/// Changes the device `name` in the network namespace of `socket`.
pub(super) fn configure(socket: BorrowedFd<'_>, name: &str, setting: DeviceSetting) -> Result<(), Errno> {
    const IFF_UP: libc::c_short = 1;
    // SAFETY: all zeros is an `ifreq`, and each of these calls reads or writes that one structure.
    unsafe {
        let mut request: libc::ifreq = zeroed();
        for (place, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
            *place = libc::c_char::from_ne_bytes([byte]);
        }
        let call = |code, request: &mut libc::ifreq| {
            Errno::result(libc::ioctl(socket.as_raw_fd(), code as libc::Ioctl, std::ptr::from_mut(request)))
        };
        let code = match setting {
            DeviceSetting::Mtu(bytes) => {
                request.ifr_ifru.ifru_mtu = bytes;
                libc::SIOCSIFMTU
            }
            DeviceSetting::Up => {
                call(libc::SIOCGIFFLAGS, &mut request)?;
                request.ifr_ifru.ifru_flags |= IFF_UP;
                libc::SIOCSIFFLAGS
            }
        };
        call(code, &mut request).map(drop)
    }
}
