//! The keeper: process 1 of a TAP host's namespaces.
//!
//! The daemon stays outside, where its cables are, and asks the keeper for descriptors that belong
//! inside. When the daemon ends, however it ends, the keeper reads the end of their socket pair and
//! exits, and the kernel kills every program in its PID namespace.

#![allow(unsafe_code, reason = "forks, and adopts descriptors from a socket")]

use std::fs::{self, OpenOptions};
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, clone};
use nix::sys::signal::{SigHandler, Signal, kill, signal};
use nix::sys::socket::{
    AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType, recv, recvmsg, send,
    sendmsg, socketpair,
};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, Gid, Pid, Uid, fork, sethostname};

use super::Error;

/// The longest host name that Linux takes.
const HOST_NAME_MAX: usize = 64;

/// Asks for `/dev/net/tun` in place of a socket's address family.
const TUN: i32 = -1;

/// Written before the device exists, so that it never says a word of its own.
const SYSCTLS: [(&str, &str); 6] = [
    ("ipv6/conf/default/accept_dad", "0"),
    ("ipv6/conf/default/router_solicitations", "0"),
    ("ipv6/conf/default/addr_gen_mode", "1"),
    ("ipv4/icmp_echo_ignore_broadcasts", "0"),
    // A user namespace has only the one group, and refuses the wider range.
    ("ipv4/ping_group_range", "0 0"),
    ("ipv4/ping_group_range", "0 2147483647"),
];

/// The daemon's handle on its keeper.
#[derive(Debug)]
pub(crate) struct Keeper {
    pid: Pid,
    channel: OwnedFd,
}

impl Keeper {
    /// Makes the namespaces of a host called `name`, inside a user namespace if that is the only way.
    pub(crate) fn start(name: &str, hosts_file: Option<&Path>) -> Result<Keeper, Error> {
        match Keeper::start_in(CloneFlags::empty(), name, hosts_file) {
            Err(Error::Namespaces(libc::EPERM)) => {
                Keeper::start_in(CloneFlags::CLONE_NEWUSER, name, hosts_file)
            }
            result => result,
        }
    }

    fn start_in(user: CloneFlags, name: &str, hosts_file: Option<&Path>) -> Result<Keeper, Error> {
        let pair = || socketpair(AddressFamily::Unix, SockType::SeqPacket, None, SockFlag::SOCK_CLOEXEC);
        let (channel, inner) = pair().map_err(Error::during("make a socket pair"))?;
        let (birth, birth_inner) = pair().map_err(Error::during("make a socket pair"))?;
        let owner = (!user.is_empty()).then(|| (Uid::effective(), Gid::effective()));

        // `clone` would copy the allocator's locks as other threads hold them, and `fork` cannot make
        // namespaces. So a forked child, which has one thread, clones the keeper as its own sibling.
        // SAFETY: the child takes no lock but the allocator's, which `fork` leaves free, and never returns.
        match unsafe { fork() }.map_err(Error::during("start a process"))? {
            ForkResult::Child => {
                let flags = user
                    | CloneFlags::CLONE_PARENT
                    | CloneFlags::CLONE_NEWPID
                    | CloneFlags::CLONE_NEWNET
                    | CloneFlags::CLONE_NEWNS
                    | CloneFlags::CLONE_NEWUTS;
                let mut stack = vec![0; 256 << 10];
                let body = Box::new(|| keep(&inner, owner, name, hosts_file));
                // SAFETY: the keeper shares no memory with this process, and needs a few KiB of its stack.
                let pid = unsafe { clone(body, &mut stack, flags, Some(libc::SIGCHLD)) };
                answer(&birth_inner, pid.map(Pid::as_raw).map_err(io::Error::from), None);
                exit(0)
            }
            ForkResult::Parent { child } => {
                drop((inner, birth_inner));
                let pid = await_answer(&birth);
                let _ = waitpid(child, None);
                let refused = |error: io::Error| Error::Namespaces(error.raw_os_error().unwrap_or(libc::EIO));
                let keeper = Keeper { pid: Pid::from_raw(pid.map_err(refused)?.0), channel };
                await_answer(&keeper.channel).map_err(refused)?;
                await_answer(&keeper.channel).map_err(Error::during("mount /etc/hosts"))?;
                Ok(keeper)
            }
        }
    }

    pub(crate) fn pid(&self) -> u32 {
        self.pid.as_raw().cast_unsigned()
    }

    /// `/dev/net/tun`, opened inside, so that its device will be there.
    pub(crate) fn open_tun(&self) -> Result<OwnedFd, Error> {
        self.socket(TUN, 0, 0).map_err(|error| Error::Tun(error.raw_os_error().unwrap_or(libc::EIO)))
    }

    /// A non-blocking socket of the host's network namespace.
    pub(crate) fn socket(&self, family: i32, kind: i32, protocol: i32) -> io::Result<OwnedFd> {
        let request = [family, kind, protocol].map(i32::to_ne_bytes);
        send(self.channel.as_raw_fd(), request.as_flattened(), MsgFlags::MSG_NOSIGNAL)?;
        await_answer(&self.channel)?.1.ok_or_else(|| Errno::EMFILE.into())
    }
}

impl Drop for Keeper {
    /// Process 1 ends last, so when it is reaped no program is left. The wait is bounded because a
    /// stopped `dumbnet exec` holds it up by not reaping its own child.
    fn drop(&mut self) {
        let _ = kill(self.pid, Signal::SIGKILL);
        for _ in 0..1000 {
            if waitpid(self.pid, Some(WaitPidFlag::WNOHANG)) != Ok(WaitStatus::StillAlive) {
                break;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// The keeper's whole life.
fn keep(channel: &OwnedFd, owner: Option<(Uid, Gid)>, name: &str, hosts_file: Option<&Path>) -> ! {
    close_range(0, channel.as_raw_fd() - 1);
    close_range(channel.as_raw_fd() + 1, RawFd::MAX);
    let _ = nix::sys::prctl::set_name(c"dumbnet-keeper");
    // Process 1 is deaf to signals that it has no handler for, and the kernel reaps ignored children.
    // SAFETY: no handler is installed.
    unsafe {
        for inherited in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
            let _ = signal(inherited, SigHandler::SigDfl);
        }
        let _ = signal(Signal::SIGCHLD, SigHandler::SigIgn);
    }
    let furnished = owner.map_or(Ok(()), become_root).and_then(|()| furnish(name));
    if furnished.is_err() {
        answer(channel, furnished.map(|()| 0), None);
        exit(1);
    }
    answer(channel, Ok(0), None);
    answer(channel, hosts_file.map_or(Ok(()), |file| bind(file, "/etc/hosts")).map(|()| 0), None);

    let mut request = [[0; 4]; 3];
    loop {
        match recv(channel.as_raw_fd(), request.as_flattened_mut(), MsgFlags::empty()) {
            Ok(12) => match open(request.map(i32::from_ne_bytes)) {
                Ok(descriptor) => answer(channel, Ok(0), Some(descriptor)),
                Err(error) => answer(channel, Err(error), None),
            },
            Err(Errno::EINTR) => {}
            _ => exit(0),
        }
    }
}

/// Programs in the host are root there, as they are under Mininet, and their user everywhere else.
fn become_root((uid, gid): (Uid, Gid)) -> io::Result<()> {
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {uid} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {gid} 1"))
}

fn furnish(name: &str) -> io::Result<()> {
    const NONE: Option<&str> = None;
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
    sethostname(&name[..name.floor_char_boundary(HOST_NAME_MAX)])?;
    // Containers may refuse all that follows. The network works without it.
    let flags = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC;
    for (kind, place) in [("proc", "/proc"), ("sysfs", "/sys")] {
        let _ = mount(Some(kind), place, Some(kind), flags, NONE)
            .or_else(|_| mount(Some(kind), place, Some(kind), flags | MsFlags::MS_RDONLY, NONE));
    }
    for (setting, value) in SYSCTLS {
        let _ = fs::write(format!("/proc/sys/net/{setting}"), value);
    }
    // The machine's name server is out of reach: without one, a mistyped name fails at once.
    let _ = bind(Path::new("/dev/null"), "/etc/resolv.conf");
    Ok(())
}

fn bind(file: &Path, place: &str) -> io::Result<()> {
    Ok(mount(Some(file), place, None::<&str>, MsFlags::MS_BIND, None::<&str>)?)
}

fn open([family, kind, protocol]: [i32; 3]) -> io::Result<OwnedFd> {
    if family == TUN {
        use std::os::unix::fs::OpenOptionsExt;
        let tun =
            OpenOptions::new().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
        return Ok(tun.into());
    }
    let socket = socket2::Socket::new(family.into(), kind.into(), Some(protocol.into()))?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}

/// Sends a number, or an errno negated, and perhaps a descriptor.
fn answer(channel: &OwnedFd, result: io::Result<i32>, descriptor: Option<OwnedFd>) {
    let number = result.unwrap_or_else(|error| -error.raw_os_error().unwrap_or(libc::EIO)).to_ne_bytes();
    let raw = descriptor.as_ref().map(|descriptor| [descriptor.as_raw_fd()]);
    let rights = raw.as_ref().map(|raw| ControlMessage::ScmRights(raw));
    let _ = sendmsg::<()>(
        channel.as_raw_fd(),
        &[IoSlice::new(&number)],
        rights.as_slice(),
        MsgFlags::MSG_NOSIGNAL,
        None,
    );
}

fn await_answer(channel: &OwnedFd) -> io::Result<(i32, Option<OwnedFd>)> {
    let mut number = [0; 4];
    let mut space = nix::cmsg_space!(RawFd);
    let mut parts = [IoSliceMut::new(&mut number)];
    let descriptor = loop {
        match recvmsg::<()>(channel.as_raw_fd(), &mut parts, Some(&mut space), MsgFlags::MSG_CMSG_CLOEXEC) {
            Err(Errno::EINTR) => {}
            Err(errno) => return Err(errno.into()),
            Ok(message) if message.bytes == 0 => return Err(Errno::EPIPE.into()),
            Ok(message) => match message.cmsgs()?.next() {
                Some(ControlMessageOwned::ScmRights(raw)) => {
                    // SAFETY: the kernel has just made this descriptor for us, and nothing else knows of it.
                    break raw.first().map(|&raw| unsafe { OwnedFd::from_raw_fd(raw) });
                }
                _ => break None,
            },
        }
    };
    match i32::from_ne_bytes(number) {
        negative @ ..0 => Err(io::Error::from_raw_os_error(-negative)),
        number => Ok((number, descriptor)),
    }
}

/// For forked children that never return to the code that owns these descriptors.
pub(super) fn close_range(first: RawFd, last: RawFd) {
    if first > last {
        return;
    }
    // SAFETY: the caller never uses or drops the descriptors again.
    unsafe {
        if libc::syscall(libc::SYS_close_range, first, last, 0) != 0 {
            // Before Linux 5.9.
            let limit = RawFd::try_from(libc::sysconf(libc::_SC_OPEN_MAX)).unwrap_or(RawFd::MAX);
            for descriptor in first..=last.min(limit) {
                libc::close(descriptor);
            }
        }
    }
}

/// Ends a forked child without running its parent's exit handlers.
pub(super) fn exit(status: i32) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(status) }
}
