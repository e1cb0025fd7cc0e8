//! `dumbnet worker`: does the launcher's tasks on one machine of a job.
//!
//! It reads the lab's key from its standard input, and prints where its gateway is. It ends, and its nodes
//! with it, on a signal from Slurm or when its standard input or the launcher's line does.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;

use argh::FromArgs;
use crossbeam::channel::{Sender, unbounded};
use dumbnet_stack::clock;
use nix::sys::signal::Signal;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::line::{Half, Line};
use super::{Key, gateway};
use crate::cli::{Command, Context};
use crate::error::{Error, OrFail, Result};
use crate::launcher::machine::{Death, Machine, Task};
use crate::run_dir::{LabDir, RunDir};
use crate::{console, process, setup};

/// Names the device whose address the workers use, where a cluster has several networks.
const INTERFACE_VARIABLE: &str = "DUMBNET_SLURM_INTERFACE";

/// What a worker prints once it is ready.
#[derive(Serialize, Deserialize)]
pub(crate) struct Greeting {
    pub(crate) name: String,
    pub(crate) gateway: SocketAddr,
    pub(crate) dir: LabDir,
}

/// From the launcher.
#[derive(Serialize, Deserialize)]
pub(crate) enum Errand {
    /// With the launcher's clock. It is answered even while a task is being done.
    Ping(u64),
    Task(u64, Task),
}

/// To the launcher.
#[derive(Serialize, Deserialize)]
pub(crate) enum Notice {
    /// The ping's time, and the worker's.
    Pong(u64, u64),
    /// The number of a task, and its outcome.
    Done(u64, Result<Value>),
    Died(Death),
}

enum Input {
    Launcher(Arc<Mutex<Half>>),
    Task(u64, Task),
    Trunk { number: usize, is_up: bool },
    ChildEnded,
    End,
}

/// Run a lab's nodes on one machine of a Slurm job. `up --slurm` starts this.
#[derive(FromArgs)]
#[argh(subcommand, name = "worker")]
pub(crate) struct Worker {
    /// only run a program in the TAP host whose namespaces this process holds
    #[argh(option)]
    enter: Option<u32>,
    /// the program and its arguments
    #[argh(positional)]
    program: Vec<String>,
}

impl Command for Worker {
    fn run(self, _: &Context) -> Result<()> {
        match (self.enter, self.program.split_first()) {
            (Some(pid), Some((program, words))) => Err(crate::commands::enter_host(pid, program, words)),
            (None, None) => work(),
            _ => Err(Error::usage("--enter goes with a program")),
        }
    }
}

fn work() -> Result<()> {
    process::close_inherited_descriptors();
    setup::capacity::raise_file_limit();
    let (sender, inputs) = unbounded();
    let (signals, from_signals) = ([&process::ENDINGS[..], &[Signal::SIGCHLD]].concat(), sender.clone());
    process::on_signals(&signals, move |signal| {
        _ = from_signals.send(if signal == Signal::SIGCHLD { Input::ChildEnded } else { Input::End });
    })
    .or_cannot("receive signals")?;

    let line = io::stdin().lines().next().and_then(Result::ok).unwrap_or_default();
    let key: Key = serde_json::from_str(&line).or_cannot("read the lab's key")?;
    let name = format!("worker-{}", std::process::id()).parse()?;
    let claim =
        RunDir::open()?.claim(&name)?.ok_or_else(|| Error::failed(format!("a lab is named {name}")))?;
    let address = own_address()?;
    let anywhere: IpAddr =
        if address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    // Beside the launcher a worker may know itself only as 127.0.0.1, and be called by another address.
    let listener = TcpListener::bind((if address.is_loopback() { anywhere } else { address }, 0));
    let listener = listener.or_cannot(format_args!("listen on {address}"))?;
    let gateway = SocketAddr::new(address, listener.local_addr().or_cannot("listen")?.port());

    let from_trunks = sender.clone();
    let mut machine = Machine::new(claim.dir.clone())?;
    machine
        .join_cluster(key.clone(), move |number, is_up| _ = from_trunks.send(Input::Trunk { number, is_up }));
    let (dir, from_gateway) = (claim.dir.clone(), sender.clone());
    std::thread::spawn(move || {
        gateway::serve(&listener, &key, &dir, move |line| listen(line, &from_gateway))
    });
    std::thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        sender.send(Input::End)
    });
    let name = std::env::var("SLURMD_NODENAME").unwrap_or_else(|_| address.to_string());
    console::json(&Greeting { name, gateway, dir: claim.dir.clone() })?;

    let mut launcher = None;
    for input in inputs {
        let mut notices = Vec::new();
        match input {
            Input::Launcher(line) => launcher = Some(line),
            Input::Task(number, task) => notices.push(Notice::Done(number, machine.perform(task))),
            Input::Trunk { number, is_up } => machine.follow_trunk(number, is_up),
            Input::ChildEnded => notices.extend(machine.reap().into_iter().map(Notice::Died)),
            Input::End => break,
        }
        for (line, notice) in launcher.iter().cycle().zip(&notices) {
            // A line that has broken ends the worker from its reading side.
            let _ = line.lock().send_json(notice);
        }
    }
    Ok(())
}

/// Passes the launcher's tasks on, until its line ends.
fn listen(Line { out, mut back }: Line, inputs: &Sender<Input>) {
    let out = Arc::new(Mutex::new(out));
    let _ = inputs.send(Input::Launcher(out.clone()));
    while let Ok(errand) = back.receive_json() {
        match errand {
            Errand::Ping(time) => _ = out.lock().send_json(&Notice::Pong(time, clock::now().as_nanos())),
            Errand::Task(number, task) => _ = inputs.send(Input::Task(number, task)),
        }
    }
    let _ = inputs.send(Input::End);
}

/// The address by which this machine reaches `far`. Nothing is sent.
pub(crate) fn address_towards(far: IpAddr) -> io::Result<IpAddr> {
    const DISCARD_PORT: u16 = 9;
    let socket = UdpSocket::bind(if far.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
    socket.connect((far, DISCARD_PORT))?;
    Ok(socket.local_addr()?.ip())
}

fn own_address() -> Result<IpAddr> {
    if let Some(name) = std::env::var(INTERFACE_VARIABLE).ok().filter(|name| !name.is_empty()) {
        let mut devices = nix::ifaddrs::getifaddrs().or_cannot("list the network devices")?;
        let found = devices.find_map(|device| {
            Some(device.address.filter(|_| device.interface_name == name)?.as_sockaddr_in()?.ip().into())
        });
        return found
            .ok_or_else(|| Error::usage(format!("{INTERFACE_VARIABLE}: {name} has no IPv4 address")));
    }
    let launcher = std::env::var("SLURM_LAUNCH_NODE_IPADDR").ok().and_then(|address| address.parse().ok());
    let launcher = launcher.ok_or_else(|| Error::usage("a worker is started by `dumbnet up --slurm`"))?;
    address_towards(launcher).or_cannot(format_args!("find a route to {launcher}"))
}
