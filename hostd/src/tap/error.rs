//! Why a TAP host cannot be had, and what to do about it.

use std::io;

use nix::errno::Errno;

const OR_EMBEDDED: &str = "or use `--hosts stack`, which needs nothing";

/// Why a TAP host could not be made or entered.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The kernel would not make the namespaces, or give this user rights in them.
    #[error("TAP hosts need namespaces of their own: {}; {OR_EMBEDDED}", namespace_advice(*.0))]
    Namespaces(i32),
    /// `/dev/net/tun` would not open.
    #[error("TAP hosts need /dev/net/tun: {}; {OR_EMBEDDED}", tun_advice(*.0))]
    Tun(i32),
    /// A later step of the set-up failed.
    #[error("cannot {step} for a TAP host: {source}")]
    Setup {
        /// What was being done.
        step: &'static str,
        /// What the kernel said.
        source: io::Error,
    },
    /// The host's namespaces are gone, or belong to another user.
    #[error(
        "cannot enter the host's namespaces ({0}): check that it is running and that you started its lab"
    )]
    Enter(io::Error),
}

impl Error {
    pub(super) fn during<E: Into<io::Error>>(step: &'static str) -> impl Fn(E) -> Error {
        move |source| Error::Setup { step, source: source.into() }
    }
}

fn sysctl(name: &str) -> Option<u64> {
    std::fs::read_to_string(format!("/proc/sys/{}", name.replace('.', "/"))).ok()?.trim().parse().ok()
}

fn namespace_advice(errno: i32) -> String {
    const APPARMOR: &str = "kernel.apparmor_restrict_unprivileged_userns";
    const DEBIAN: &str = "kernel.unprivileged_userns_clone";
    let errno = Errno::from_raw(errno);
    match errno {
        Errno::ENOSPC | Errno::EUSERS => {
            let limits =
                ["user", "net", "pid", "mnt", "uts"].map(|kind| format!("user.max_{kind}_namespaces"));
            let lowest =
                limits.iter().min_by_key(|limit| sysctl(limit).unwrap_or(u64::MAX)).unwrap_or(&limits[0]);
            format!("this user may make no more. Raise the limit with `sudo sysctl {lowest}=15000`")
        }
        Errno::EINVAL => "this kernel was built without user, PID or network namespaces. Use another".into(),
        Errno::EPERM | Errno::EACCES if sysctl(APPARMOR) == Some(1) => {
            format!("AppArmor denies them to ordinary users. Allow them with `sudo sysctl {APPARMOR}=0`")
        }
        Errno::EPERM | Errno::EACCES if sysctl(DEBIAN) == Some(0) => {
            format!("they are turned off for ordinary users. Turn them on with `sudo sysctl {DEBIAN}=1`")
        }
        Errno::EPERM | Errno::EACCES | Errno::ENOSYS => {
            "a container or a security policy forbids them. Under \
            Docker, add `--cap-add SYS_ADMIN --cap-add NET_ADMIN --security-opt apparmor=unconfined`"
                .into()
        }
        _ => format!("the kernel refused ({}). Check `ulimit -u` and free memory", errno.desc()),
    }
}

fn tun_advice(errno: i32) -> String {
    match Errno::from_raw(errno) {
        Errno::ENOENT | Errno::ENODEV | Errno::ENXIO => {
            "it is missing. Run `sudo modprobe tun`, or under Docker add `--device /dev/net/tun`".into()
        }
        Errno::EACCES => {
            "this user may not open it. Give it its usual mode with `sudo chmod 666 /dev/net/tun`".into()
        }
        Errno::EPERM => "a container forbids it. Under Docker, add `--device /dev/net/tun`".into(),
        other => format!("it would not open ({}). Check `ulimit -n`", other.desc()),
    }
}
