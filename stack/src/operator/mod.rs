//! The operator socket: JSON lines on a Unix socket, by which a lab is operated.
//!
//! No protocol traffic passes here. It is for cutting a cable, reading counters and starting a ping.
//!
//! | line | form |
//! |---|---|
//! | request | `{"command": NAME, ...}` |
//! | reply | `{"ok": VALUE}` or `{"error": TEXT}` |
//! | event | `{"event": NAME, "time_ns": N, ...}` |
//!
//! A request may have a number `"seq"`, which its reply repeats. A line that comes with descriptors
//! says how many in `"descriptors"`.

mod channel;
mod client;
mod server;

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{Path, PathBuf};

pub use self::client::Client;
pub use self::server::{MAX_REQUEST_LEN, Request, Server, Ticket};

/// Why an operator socket did not do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The socket could not be made.
    #[error("cannot listen on {path:?}: {source}")]
    Listen {
        /// Where it should be.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// Nobody answers at the path.
    #[error("cannot connect to {path:?}: {source}; check the path, and that its process is running")]
    Connect {
        /// Where the socket should be.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// The other side answered with an error.
    #[error("{0}")]
    Refused(String),
    /// Nothing came in time.
    #[error("no answer came in time; the process may be stopped")]
    Timeout,
    /// The other side has gone.
    #[error("the other side closed the connection")]
    Closed,
    /// A line is not what the protocol allows.
    #[error("a line on the operator socket is not understood: {0}")]
    Malformed(String),
    /// The system failed.
    #[error("the operator socket failed: {0}")]
    Io(#[from] io::Error),
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Error {
        Error::Malformed(error.to_string())
    }
}

/// Calls `open` with a name for `path` that fits the 108 bytes of a socket's address.
fn with_short_name<T>(path: &Path, open: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (
        SocketAddr::from_pathname(path),
        path.parent().filter(|parent| parent.as_os_str() != OsStr::new("")),
        path.file_name(),
    ) {
        (Err(_), Some(parent), Some(name)) => {
            let folder = File::open(parent)?;
            open(&Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name))
        }
        _ => open(path),
    }
}

fn connect(path: &Path) -> io::Result<UnixStream> {
    with_short_name(path, |name| UnixStream::connect(name))
}

/// Makes a socket at `path` that only this user can reach. One that a dead process left is replaced.
pub fn listen(path: impl AsRef<Path>) -> Result<UnixListener, Error> {
    let path = path.as_ref();
    let bind = || {
        let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
        if is_socket && connect(path).is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused) {
            fs::remove_file(path)?;
        }
        let listener = with_short_name(path, |name| UnixListener::bind(name))?;
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok(listener)
    };
    bind().map_err(|source| Error::Listen { path: path.into(), source })
}
