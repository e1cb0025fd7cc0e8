//! Where a running lab keeps its sockets and its log.
//!
//! Each user has one private folder, and each lab a folder in that. A lab is alive exactly as long as its
//! launcher holds a lock on its folder. The kernel drops the lock however the launcher ends, so a folder that
//! is left behind blocks nothing, and whoever comes next removes it.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{env, fmt, io};

use serde::{Deserialize, Serialize};

use crate::error::{Error, OrFail, Result};

/// Starts the name of every lab's folder, so that a sweep removes nothing else.
const PREFIX: &str = "lab-";
/// With these two, every socket's path fits in the 107 bytes that the kernel allows.
const MAX_ROOT_LEN: usize = 64;
const MAX_PLAIN_NAME_LEN: usize = 24;
const MAX_NAME_LEN: usize = 200;

/// What `--lab` and `DUMBNET_LAB` give.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct LabName(String);

impl LabName {
    /// The name to try for the `nth` lab that the user left unnamed.
    pub(crate) fn unnamed(nth: usize) -> LabName {
        LabName(if nth <= 1 { "default".to_owned() } else { format!("default-{nth}") })
    }

    fn folder_name(&self) -> String {
        if self.0.len() <= MAX_PLAIN_NAME_LEN {
            return format!("{PREFIX}{}", self.0);
        }
        // FNV-1a: unlike the standard library's hash, it is the same in every release.
        let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        format!("{PREFIX}+{:016x}", self.0.bytes().fold(0xcbf2_9ce4_8422_2325, step))
    }
}

impl TryFrom<String> for LabName {
    type Error = Error;

    fn try_from(name: String) -> Result<LabName> {
        let is_allowed = |c: char| c.is_alphanumeric() || "-_.:@".contains(c);
        if name.len() > MAX_NAME_LEN {
            Err(Error::usage(format!("a lab's name has at most {MAX_NAME_LEN} bytes, not {}", name.len())))
        } else if name.is_empty() || name.starts_with(['-', '.']) || !name.chars().all(is_allowed) {
            Err(Error::usage(format!(
                "{name:?} cannot name a lab: use letters, digits and any of - _ . : @, and start with a letter or digit"
            )))
        } else {
            Ok(LabName(name))
        }
    }
}

impl FromStr for LabName {
    type Err = Error;

    fn from_str(name: &str) -> Result<LabName> {
        name.to_owned().try_into()
    }
}

impl fmt::Display for LabName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The folder that holds all of this user's labs.
pub(crate) struct RunDir(PathBuf);

impl RunDir {
    /// Finds the folder, and makes it on first use.
    ///
    /// /tmp comes before `XDG_RUNTIME_DIR`, which differs between a login and a batch job and goes at logout.
    pub(crate) fn open() -> Result<RunDir> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let advice = |path: &Path, cause: io::Error| {
            format!(
                "cannot keep labs in {}: {cause}; set DUMBNET_RUN_DIR to a short path of your own",
                path.display()
            )
        };
        if let Some(path) = variable("DUMBNET_RUN_DIR") {
            return RunDir::at(&path).map_err(|cause| Error::Usage(advice(&path, cause)));
        }
        let name = format!("dumbnet-{}", nix::unistd::geteuid());
        let usual = Path::new("/tmp").join(&name);
        RunDir::at(&usual).or_else(|cause| {
            let mut others = ["XDG_RUNTIME_DIR", "TMPDIR"].into_iter().filter_map(variable);
            let found = others.find_map(|other| RunDir::at(&other.join(&name)).ok());
            found.ok_or_else(|| Error::Failed(advice(&usual, cause)))
        })
    }

    fn at(path: &Path) -> io::Result<RunDir> {
        let path = std::path::absolute(path)?;
        if path.to_str().is_none_or(|text| text.len() > MAX_ROOT_LEN) {
            return Err(io::Error::other(format!(
                "a socket needs a path of at most {MAX_ROOT_LEN} bytes of UTF-8"
            )));
        }
        DirBuilder::new().recursive(true).mode(0o700).create(&path)?;
        let metadata = fs::symlink_metadata(&path)?;
        if !metadata.is_dir() || metadata.uid() != nix::unistd::geteuid().as_raw() {
            Err(io::Error::other("it is a link, or belongs to another user"))
        } else if metadata.permissions().mode() & 0o022 != 0 {
            Err(io::Error::other("other users can write to it"))
        } else {
            Ok(RunDir(path))
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// The folder of the lab of that name, whether or not it runs.
    pub(crate) fn lab(&self, name: &LabName) -> LabDir {
        LabDir(self.0.join(name.folder_name()))
    }

    /// Removes what dead labs left, and returns the living.
    pub(crate) fn sweep(&self) -> Result<Vec<LabDir>> {
        let _turn = self.take_turn()?;
        Ok(self.sweep_in_turn())
    }

    /// Makes and locks the folder of a new lab, unless a lab of that name is alive.
    pub(crate) fn claim(&self, name: &LabName) -> Result<Option<Claim>> {
        let _turn = self.take_turn()?;
        let dir = self.lab(name);
        if self.sweep_in_turn().contains(&dir) {
            return Ok(None);
        }
        let lock = DirBuilder::new().mode(0o700).create(&dir.0).and_then(|()| locked(&dir.0));
        let lock = lock.or_cannot(format_args!("make {}", dir.0.display()))?;
        Ok(Some(Claim { dir, _lock: lock }))
    }

    /// Without turns, a sweep could remove a folder between its making and its locking.
    fn take_turn(&self) -> Result<File> {
        locked(&self.0).or_cannot(format_args!("lock {}", self.0.display()))
    }

    fn sweep_in_turn(&self) -> Vec<LabDir> {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        let labs = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(PREFIX));
        let (alive, dead): (Vec<_>, Vec<_>) =
            labs.map(|entry| LabDir(entry.path())).partition(LabDir::is_alive);
        dead.iter().for_each(LabDir::remove);
        alive
    }
}

fn locked(path: &Path) -> io::Result<File> {
    let file = File::open(path)?;
    file.lock()?;
    Ok(file)
}

/// One lab's folder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LabDir(PathBuf);

impl LabDir {
    pub(crate) fn is_alive(&self) -> bool {
        File::open(&self.0).is_ok_and(|dir| matches!(dir.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    pub(crate) fn launcher_socket(&self) -> PathBuf {
        self.0.join("launcher.sock")
    }

    /// Sockets go by number, so that no name from a file becomes part of a path.
    pub(crate) fn node_socket(&self, number: usize) -> PathBuf {
        self.0.join(format!("{number}.sock"))
    }

    /// What the launcher and the nodes write to standard error.
    pub(crate) fn log(&self) -> PathBuf {
        self.0.join("log.txt")
    }

    /// What TAP hosts see as /etc/hosts.
    pub(crate) fn hosts_file(&self) -> PathBuf {
        self.0.join("hosts.txt")
    }

    pub(crate) fn blueprint(&self, part: usize) -> PathBuf {
        self.0.join(format!("blueprint-{part}.json"))
    }

    /// Removes only what a lab makes: `DUMBNET_RUN_DIR` may name a folder that holds the user's own files.
    fn remove(&self) {
        for entry in fs::read_dir(&self.0).into_iter().flatten().flatten() {
            let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
            let is_ours = name.ends_with(".sock") || name.starts_with("blueprint-");
            if is_ours || path == self.log() || path == self.hosts_file() {
                let _ = fs::remove_file(path);
            }
        }
        match fs::remove_dir(&self.0) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                tracing::debug!("{:?} stays: {error}", self.0)
            }
            _ => {}
        }
    }
}

/// The right to be the lab of some name. Dropping it removes the lab's folder.
pub(crate) struct Claim {
    pub(crate) dir: LabDir,
    _lock: File,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.dir.remove();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run_dir() -> (tempfile::TempDir, RunDir) {
        let parent = tempfile::tempdir_in("/tmp").unwrap();
        let run_dir = RunDir::at(&parent.path().join("run")).unwrap();
        (parent, run_dir)
    }

    #[test]
    fn a_name_is_taken_only_while_its_claim_lives() {
        let (_parent, run_dir) = run_dir();
        let name = "one".parse().unwrap();
        let claim = run_dir.claim(&name).unwrap().unwrap();
        assert!(run_dir.claim(&name).unwrap().is_none());
        assert!(run_dir.claim(&"two".parse().unwrap()).unwrap().is_some());
        drop(claim);
        assert_eq!(fs::read_dir(run_dir.path()).unwrap().count(), 0);
    }

    #[test]
    fn a_sweep_removes_a_dead_labs_files_and_none_of_the_users() {
        let (_parent, run_dir) = run_dir();
        let (dead, users) = (run_dir.lab(&"dead".parse().unwrap()), run_dir.path().join("lab-notes"));
        for file in [dead.log(), dead.node_socket(3), users.join("week1.txt")] {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, "").unwrap();
        }
        assert_eq!(run_dir.sweep().unwrap(), []);
        assert!(!dead.0.exists());
        assert!(users.join("week1.txt").exists());
    }

    #[test]
    fn the_longest_names_and_folders_still_fit_a_socket_address() {
        let run_dir = RunDir(PathBuf::from("/".repeat(MAX_ROOT_LEN - 1) + "x"));
        let labs = [MAX_PLAIN_NAME_LEN, MAX_NAME_LEN - 1, MAX_NAME_LEN]
            .map(|len| run_dir.lab(&"n".repeat(len).parse().unwrap()));
        assert_ne!(labs[1], labs[2]);
        for socket in labs.iter().flat_map(|lab| [lab.launcher_socket(), lab.node_socket(99_999_999)]) {
            assert!(socket.as_os_str().len() <= 107, "{socket:?}");
        }
    }

    #[test]
    fn a_name_cannot_reach_outside_the_folder() {
        for name in ["", "..", "../x", "a/b", "-x", "a b", "a\nb"] {
            assert!(name.parse::<LabName>().is_err(), "{name:?}");
        }
    }

    #[test]
    fn a_folder_that_others_can_write_to_is_refused() {
        let (_parent, run_dir) = run_dir();
        fs::set_permissions(run_dir.path(), fs::Permissions::from_mode(0o777)).unwrap();
        assert!(RunDir::at(run_dir.path()).is_err());
    }
}
