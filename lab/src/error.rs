//! How a command fails, and the exit status that says so.

use std::fmt::Display;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a command did not succeed. It can cross the launcher's socket and keep its kind.
#[derive(Clone, Debug, PartialEq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Error {
    /// Bad usage or bad input. Nothing was changed.
    #[error("{0}")]
    Usage(String),
    /// The thing tried failed.
    #[error("{0}")]
    Failed(String),
    /// The user has already seen why: only the exit status is left to pass on.
    #[error("exit status {0}")]
    Status(u8),
}

impl Error {
    pub(crate) fn usage(message: impl Display) -> Error {
        Error::Usage(message.to_string())
    }

    pub(crate) fn failed(message: impl Display) -> Error {
        Error::Failed(message.to_string())
    }

    pub(crate) fn exit_status(&self) -> u8 {
        match self {
            Error::Usage(_) => 2,
            Error::Failed(_) => 1,
            Error::Status(status) => *status,
        }
    }

    /// Puts the place, such as a script's line, in front of the message.
    pub(crate) fn at(self, place: impl Display) -> Error {
        match self {
            Error::Usage(message) => Error::Usage(format!("{place}: {message}")),
            Error::Failed(message) => Error::Failed(format!("{place}: {message}")),
            Error::Status(_) => self,
        }
    }
}

/// Turns a library's error into ours by saying what was being tried.
pub(crate) trait OrFail<T> {
    /// The message is "cannot ACTION: CAUSE", and the exit status 1.
    fn or_cannot(self, action: impl Display) -> Result<T>;
}

impl<T, E: Display> OrFail<T> for Result<T, E> {
    fn or_cannot(self, action: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Failed(format!("cannot {action}: {cause}")))
    }
}

/// How a child process ended, as a shell reports it: a signal counts as 128 and its number.
pub(crate) fn pass_on(status: std::process::ExitStatus) -> Result<()> {
    use std::os::unix::process::ExitStatusExt;
    match status.code().or(status.signal().map(|signal| 128 + signal)) {
        Some(0) => Ok(()),
        code => Err(Error::Status(code.and_then(|code| u8::try_from(code).ok()).unwrap_or(1))),
    }
}
