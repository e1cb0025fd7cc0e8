//! `doctor`.

use std::net::{Ipv4Addr, UdpSocket};
use std::os::unix::fs::PermissionsExt;

use argh::FromArgs;
use dumbnet_stack::link::Transport;
use nix::sys::socket::{setsockopt, sockopt};
use serde::Serialize;
use serde_json::json;

use crate::cli::{Command, Context};
use crate::console::{self, Colour, say, units};
use crate::error::{Error, Result};
use crate::run_dir::RunDir;
use crate::setup::capacity::{self, Size, number_in};

/// Tell what this machine allows, and how to fix what it does not. Fails only if no lab can run.
#[derive(FromArgs)]
#[argh(subcommand, name = "doctor")]
pub(crate) struct Doctor {
    /// print JSON
    #[argh(switch)]
    json: bool,
}

#[derive(Serialize)]
struct Finding {
    name: &'static str,
    ok: bool,
    /// Whether every lab needs it.
    required: bool,
    detail: String,
    fix: Option<String>,
}

impl Finding {
    fn of(name: &'static str, trial: Result<String, (String, String)>) -> Finding {
        let (detail, fix) = trial.map_or_else(|(cause, fix)| (cause, Some(fix)), |detail| (detail, None));
        Finding { name, ok: fix.is_none(), required: false, detail, fix }
    }

    fn required(self) -> Finding {
        Finding { required: true, ..self }
    }
}

impl Command for Doctor {
    fn run(self, _: &Context) -> Result<()> {
        let findings = [
            run_dir().required(),
            loopback().required(),
            lab_size(),
            batching(),
            socket_buffers(),
            namespaces("TAP hosts", "--hosts tap works", dumbnet_hostd::tap::check().map_err(Error::failed)),
            namespaces("TAP cables", "--transport tap works", crate::launcher::check_tap_cables()),
            programs(
                "host programs",
                &[("ping", "iputils-ping"), ("curl", "curl"), ("iperf3", "iperf3")],
                "for use in TAP hosts",
            ),
            programs("capture reader", &[("tshark", "tshark")], "to read captures"),
            programs(
                "gateware tools",
                &[("verilator", "verilator"), ("g++", "g++"), ("make", "make"), ("python3", "python3-venv")],
                "for gateware switches",
            ),
        ];
        let can_run = findings.iter().all(|finding| finding.ok || !finding.required);
        if self.json {
            console::json(&json!({"ok": can_run, "checks": findings}))?;
        } else {
            findings.iter().for_each(print);
        }
        if can_run { Ok(()) } else { Err(Error::Status(1)) }
    }
}

fn print(finding: &Finding) {
    let (colour, word) = match finding {
        Finding { ok: true, .. } => (Colour::Green, "ok  "),
        Finding { required: true, .. } => (Colour::Red, "FAIL"),
        _ => (Colour::Yellow, "note"),
    };
    console::verdict(colour, word, &format!("{:<16}{}", finding.name, finding.detail.replace('\n', " ")));
    finding.fix.iter().for_each(|fix| say!("{:21}fix: {fix}", ""));
}

fn run_dir() -> Finding {
    let found = RunDir::open().map(|dir| format!("labs keep their sockets in {}", dir.path().display()));
    Finding::of("run directory", found.map_err(|error| (error.to_string(), "set DUMBNET_RUN_DIR".to_owned())))
}

fn loopback() -> Finding {
    let trial = dumbnet_stack::link::cable(Transport::Udp)
        .map(|_| "UDP cables work, so embedded hosts do".to_owned());
    Finding::of(
        "loopback",
        trial.map_err(|error| (error.to_string(), "bring it up with `ip link set lo up`".to_owned())),
    )
}

/// The first limit that a growing lab of embedded hosts meets, with two cables for each node.
fn lab_size() -> Finding {
    const AMPLE: u64 = 2000;
    let size = |nodes| Size { nodes, tap_hosts: 0, cables: 2 * nodes, transport: Transport::Udp };
    let limits = capacity::limits();
    let first = (1..100_000)
        .map(|tens| tens * 10)
        .find_map(|nodes| Some((nodes - 10, limits.iter().find(|limit| !limit.allows(size(nodes)))?)));
    let trial = first.map_or(Ok("no limit is in sight".to_owned()), |(nodes, limit)| {
        let detail = format!("about {nodes} nodes, limited by {}", limit.available());
        if nodes >= AMPLE { Ok(detail) } else { Err((detail, format!("for larger labs, {}", limit.remedy))) }
    });
    Finding::of("largest lab", trial)
}

fn batching() -> Finding {
    let trial = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).is_ok_and(|socket| {
        setsockopt(&socket, sockopt::UdpGsoSegment, &1500)
            .and_then(|()| setsockopt(&socket, sockopt::UdpGroSegment, &true))
            .is_ok()
    });
    let lack = (
        "the kernel lacks UDP GSO or GRO, so cables are slower".to_owned(),
        "use Linux 5.0 or later".to_owned(),
    );
    Finding::of("batching", if trial { Ok("the kernel has UDP GSO and GRO".to_owned()) } else { Err(lack) })
}

fn socket_buffers() -> Finding {
    const AMPLE: u64 = 4 << 20;
    let trial = match number_in("/proc/sys/net/core/rmem_max") {
        Some(most) if most < AMPLE => Err((
            format!("capped at {}: labs work, but a UDP cable drops a long burst sooner", units::size(most)),
            format!("sudo sysctl net.core.rmem_max={AMPLE}"),
        )),
        Some(most) => Ok(format!("up to {}", units::size(most))),
        None => Ok("the kernel does not tell their cap here".to_owned()),
    };
    Finding::of("socket buffers", trial)
}

/// Names the setting that stands in the way of namespaces and TAP devices, if `trial` failed.
fn namespaces(name: &'static str, success: &str, trial: Result<()>) -> Finding {
    let is = |sysctl: &str, value| number_in(format!("/proc/sys/{sysctl}")) == Some(value);
    let tun = std::fs::OpenOptions::new().read(true).write(true).open("/dev/net/tun");
    let fix = match tun.map_err(|error| error.kind()) {
        Err(std::io::ErrorKind::NotFound) => "sudo modprobe tun; in Docker, add --device /dev/net/tun",
        Err(_) => "sudo chmod 0666 /dev/net/tun, as most distributions have it",
        _ if is("kernel/apparmor_restrict_unprivileged_userns", 1) => {
            "sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0"
        }
        _ if is("kernel/unprivileged_userns_clone", 0) => "sudo sysctl kernel.unprivileged_userns_clone=1",
        _ if is("user/max_user_namespaces", 0) => "sudo sysctl user.max_user_namespaces=15000",
        _ => {
            "allow user namespaces; in Docker, add --security-opt seccomp=unconfined --security-opt apparmor=unconfined"
        }
    };
    Finding::of(name, trial.map(|()| success.to_owned()).map_err(|error| (error.to_string(), fix.to_owned())))
}

/// Looks for programs, each given with its Debian package.
fn programs(name: &'static str, wanted: &[(&str, &str)], purpose: &str) -> Finding {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_installed = |program: &str| {
        std::env::split_paths(&path)
            .any(|dir| dir.join(program).metadata().is_ok_and(|file| file.permissions().mode() & 0o111 != 0))
    };
    let (missing, packages): (Vec<&str>, Vec<&str>) =
        wanted.iter().copied().filter(|(program, _)| !is_installed(program)).unzip();
    let trial = match missing.is_empty() {
        true => Ok(format!("found {}", console::some_of(wanted.iter().map(|(program, _)| program)))),
        false => Err((
            format!("missing {}, needed only {purpose}", missing.join(", ")),
            format!("sudo apt install {}", packages.join(" ")),
        )),
    };
    Finding::of(name, trial)
}
