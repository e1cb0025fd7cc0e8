//! TAP hosts: a network namespace in which unmodified programs run.

mod device;
mod enter;
mod error;
mod ioctl;
mod keeper;
mod netlink;
mod sockets;

pub(crate) use device::Tap;
pub use enter::{command, hosts_file};
pub use error::Error;

/// Whether this user can have TAP hosts on this machine. The error says what is missing.
pub fn check() -> Result<(), Error> {
    let keeper = keeper::Keeper::start("check", None)?;
    keeper.open_tun()?;
    // Making a command opens the namespaces, which a restricted /proc can forbid.
    command(keeper.pid(), "true", [""; 0]).map(drop)
}
