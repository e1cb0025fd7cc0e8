//! Builds a design on first use, and keeps it in the user's cache.
//!
//! The gateware's source is part of this program, so an installed `dumbnet` needs no checkout.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, io};

use super::Error;
use crate::Config;

/// Each path and its text. source/ holds links into gateware/, which `cargo package` follows.
macro_rules! embed {
    ($($path:literal,)*) => { &[$(($path, include_str!(concat!("source/", $path)))),*] };
}

const SOURCE: &[(&str, &str)] = embed![
    "dumbnet_gateware/__init__.py",
    "dumbnet_gateware/__main__.py",
    "dumbnet_gateware/board.py",
    "dumbnet_gateware/buffer.py",
    "dumbnet_gateware/config.py",
    "dumbnet_gateware/core/__init__.py",
    "dumbnet_gateware/core/alarms.py",
    "dumbnet_gateware/core/crossbar.py",
    "dumbnet_gateware/core/header.py",
    "dumbnet_gateware/core/ingress.py",
    "dumbnet_gateware/core/packer.py",
    "dumbnet_gateware/core/pop_label.py",
    "dumbnet_gateware/core/rdn.py",
    "dumbnet_gateware/core/route.py",
    "dumbnet_gateware/core/stamper.py",
    "dumbnet_gateware/mac/__init__.py",
    "dumbnet_gateware/mac/gmii.py",
    "dumbnet_gateware/mac/receiver.py",
    "dumbnet_gateware/mac/rgmii.py",
    "dumbnet_gateware/mac/transmitter.py",
    "dumbnet_gateware/model.cpp",
    "dumbnet_gateware/model.py",
    "dumbnet_gateware/py.typed",
    "dumbnet_gateware/report.py",
    "dumbnet_gateware/streams.py",
    "dumbnet_gateware/switch.py",
    "dumbnet_gateware/tools.py",
    "dumbnet_gateware/top.py",
    "dumbnet_gateware/wire.py",
    "launch.py",
    "requirements/base.txt",
    "requirements/ecp5.txt",
    "requirements/lint.txt",
    "requirements/test.txt",
];

/// The programs that a build needs, and Debian's package for each.
const TOOLS: [(&str, &str); 4] =
    [("python3", "python3-venv"), ("verilator", "verilator"), ("g++", "g++"), ("make", "make")];

/// All that is fixed when the design is compiled. Switches that differ only in ID share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Design {
    ports: u8,
    primes: [u16; 2],
    alarm_hops: u8,
}

impl Design {
    /// The design for a switch, if the hardware can be that switch.
    pub fn of(config: &Config) -> Result<Design, Error> {
        let Config { ports, primes, alarm_hops, .. } = *config;
        match (ports, primes) {
            (2..=64, [0, 1..=u16::MAX]) => Err(Error::NoFirstPrime),
            (2..=64, _) => Ok(Design { ports, primes, alarm_hops }),
            _ => Err(Error::PortCount(ports)),
        }
    }

    /// Gives the compiled design. The first call for it takes a while, and says so on standard error.
    pub fn build(&self) -> Result<PathBuf, Error> {
        let folder = folder();
        let Design { ports, primes: [first, second], alarm_hops } = self;
        let program = folder.join(format!("switch-{ports}-ports-{alarm_hops}-hops-{first}-{second}"));
        if program.exists() {
            return Ok(program);
        }
        check_tools()?;
        let unusable = |cause| Error::Cache { folder: folder.clone(), cause };
        let _one_build_at_a_time = lock(&folder).map_err(unusable)?;
        if !program.exists() {
            eprintln!("building a gateware switch of {ports} ports; this is needed only once");
            unpack(&folder).map_err(unusable)?;
            self.compile(&folder, &program)?;
        }
        Ok(program)
    }

    fn compile(&self, source: &Path, program: &Path) -> Result<(), Error> {
        let mut command = Command::new("python3");
        command.arg(source.join("launch.py")).arg("model").arg("-o").arg(program);
        command.args(["--ports", &self.ports.to_string(), "--alarm-hops", &self.alarm_hops.to_string()]);
        let primes: Vec<String> =
            self.primes.iter().filter(|&&prime| prime != 0).map(u16::to_string).collect();
        if !primes.is_empty() {
            command.args(["--primes", &primes.join(",")]);
        }
        let output = command
            .stdin(Stdio::null())
            .output()
            .map_err(|cause| Error::Build(format!("python3: {cause}")))?;
        match String::from_utf8_lossy(&output.stderr).trim_end() {
            _ if output.status.success() => Ok(()),
            "" => Err(Error::Build(format!("python3: {}", output.status))),
            log => Err(Error::Build(log.to_owned())),
        }
    }
}

/// Its name depends on the source, so no version of `dumbnet` uses what another has built.
fn folder() -> PathBuf {
    let mut hasher = DefaultHasher::new();
    (SOURCE, env::consts::ARCH).hash(&mut hasher);
    let chosen = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = chosen.unwrap_or_else(|| env::home_dir().unwrap_or_else(|| "/".into()).join(".cache"));
    cache.join(format!("dumbnet/gateware/models-{:016x}", hasher.finish()))
}

fn check_tools() -> Result<(), Error> {
    let path = env::var_os("PATH").unwrap_or_default();
    let is_installed = |program: &str| env::split_paths(&path).any(|folder| folder.join(program).is_file());
    let (programs, packages): (Vec<_>, Vec<_>) =
        TOOLS.into_iter().filter(|(program, _)| !is_installed(program)).unzip();
    if programs.is_empty() {
        return Ok(());
    }
    Err(Error::Missing { programs: programs.join(", "), packages: packages.join(" ") })
}

fn lock(folder: &Path) -> io::Result<File> {
    fs::create_dir_all(folder)?;
    let file = File::create(folder.join("lock"))?;
    file.lock()?;
    Ok(file)
}

fn unpack(folder: &Path) -> io::Result<()> {
    SOURCE.iter().try_for_each(|(name, text)| {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(path, text)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn files_under(path: PathBuf) -> Vec<PathBuf> {
        match fs::read_dir(&path) {
            Ok(_) if path.ends_with("__pycache__") => Vec::new(),
            Ok(entries) => entries.flat_map(|entry| files_under(entry.unwrap().path())).collect(),
            Err(_) => vec![path],
        }
    }

    #[test]
    fn every_file_of_the_gateware_is_embedded() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/gateware/source");
        let mut missing = files_under(root.clone());
        missing.retain(|file| !SOURCE.iter().any(|(name, _)| root.join(name) == *file));
        assert!(missing.is_empty(), "add {missing:?} to SOURCE");
    }
}
