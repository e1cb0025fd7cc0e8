//! The ioctls of an offloaded TAP device, which the `tun-tap` crate cannot make.

#![allow(unsafe_code, reason = "ioctls")]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;

/// The name of a TAP host's device.
pub(crate) const DEVICE: &str = "eth0";

fn request() -> libc::ifreq {
    // SAFETY: all zeros is a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, from) in request.ifr_name.iter_mut().zip(DEVICE.bytes()) {
        *to = libc::c_char::from_ne_bytes([from]);
    }
    request
}

/// Makes the device, whose frames come behind a virtio header. Returns whether it also segments UDP.
pub(crate) fn create_tap(tun: BorrowedFd) -> io::Result<bool> {
    let mut request = request();
    #[allow(clippy::cast_possible_truncation, reason = "the flags are 16 bits wide")]
    let flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as libc::c_short;
    request.ifr_ifru.ifru_flags = flags;
    // SAFETY: TUNSETIFF reads and writes one `ifreq`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(tun.as_raw_fd(), libc::TUNSETIFF, &mut request) })?;

    let offload = |features: libc::c_uint| {
        // SAFETY: TUNSETOFFLOAD takes its argument by value.
        Errno::result(unsafe {
            libc::ioctl(tun.as_raw_fd(), libc::TUNSETOFFLOAD, libc::c_ulong::from(features))
        })
    };
    let tcp = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
    // UDP segmentation came with Linux 6.2.
    if offload(tcp | libc::TUN_F_USO4 | libc::TUN_F_USO6).is_ok() {
        return Ok(true);
    }
    offload(tcp)?;
    Ok(false)
}

/// The device's index, asked of any socket in its namespace.
pub(crate) fn index(socket: BorrowedFd) -> io::Result<u32> {
    let mut request = request();
    // SAFETY: SIOCGIFINDEX reads one `ifreq`, which outlives the call, and fills in this field of its union.
    unsafe {
        Errno::result(libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFINDEX as _, &mut request))?;
        Ok(request.ifr_ifru.ifru_ifindex.cast_unsigned())
    }
}

/// Sets the speed that `ethtool` and `/sys` report.
pub(crate) fn set_speed(socket: BorrowedFd, megabits: u32) -> io::Result<()> {
    // Offsets in the 44 bytes of `struct ethtool_cmd`.
    const ETHTOOL_SSET: u32 = 2;
    const SPEED_LOW: usize = 12;
    const DUPLEX: usize = 14;
    const SPEED_HIGH: usize = 28;
    let mut settings = [0u8; 44];
    let [a, b, c, d] = megabits.to_be_bytes();
    settings[..4].copy_from_slice(&ETHTOOL_SSET.to_ne_bytes());
    settings[SPEED_LOW..][..2].copy_from_slice(&u16::from_be_bytes([c, d]).to_ne_bytes());
    settings[SPEED_HIGH..][..2].copy_from_slice(&u16::from_be_bytes([a, b]).to_ne_bytes());
    settings[DUPLEX] = 1;
    let mut request = request();
    request.ifr_ifru.ifru_data = settings.as_mut_ptr().cast();
    // SAFETY: SIOCETHTOOL reads the `ifreq` and the `ethtool_cmd` that it points to; both outlive the call.
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) })?;
    Ok(())
}
