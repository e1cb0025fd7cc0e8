//! One machine's share of a lab: its cables, its nodes' processes, and a line to each node.
//!
//! It knows nothing of the topology, and only does tasks. A launcher has one itself, or else each of its
//! workers has.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dumbnet_stack::link::{self, CableEnd, PortSpec, Transport};
use dumbnet_stack::node::Command;
use dumbnet_stack::operator::{self, Client};
use dumbnet_stack::wire::Port;
use nix::errno::Errno;
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::spawner::{Launch, Spawner};
use crate::cluster::Key;
use crate::cluster::trunk::Trunk;
use crate::error::{Error, OrFail, Result};
use crate::run_dir::LabDir;
use crate::setup::capacity::Size;
use crate::setup::roles::Roles;
use crate::{logging, process};

/// How long a running node has to confirm an order. One that is stalled finds it waiting when it goes on.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long a node may take to open its ports, on a machine that is busy starting thousands.
const START_LIMIT: Duration = Duration::from_secs(60);
/// How long a node may take to end.
pub(super) const END_LIMIT: Duration = Duration::from_secs(5);

/// What a launcher asks of a machine. Nodes and trunks go by number. The reply is `null` unless it says so.
#[derive(Serialize, Deserialize)]
pub(crate) enum Task {
    /// Fails if the machine cannot run so much.
    Check(Size),
    WriteHosts(String),
    WriteBlueprint(usize, String),
    /// Replies with the trunk's UDP port.
    BindTrunk {
        number: usize,
        ip: IpAddr,
        is_first: bool,
    },
    ProbeTrunk(usize, SocketAddr),
    /// Replies with the longest frame that came in one datagram, if any came.
    MeasureTrunk(usize),
    StartTrunk {
        number: usize,
        frame_len: usize,
    },
    Lay(Transport, Vec<(CableId, Option<Crossing>)>),
    Pull(CableId),
    /// Replies with each node's process ID, or why it has none.
    Start(Vec<Recipe>),
    /// Replies with the first of these nodes that does not come to answer, if any.
    AwaitStart(Vec<usize>),
    /// Replies with the number and the words of a node that refuses, if any does.
    Tell(Vec<Order>),
    Signal(usize, i32),
}

/// Stays the same while other cables come and go.
pub(crate) type CableId = u64;

/// End 0 or 1 of a cable.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Plug(pub(super) CableId, pub(super) usize);

/// Where a cable leaves the machine.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Crossing {
    pub(super) trunk: usize,
    pub(super) slot: Port,
    /// The end of the cable that the trunk takes.
    pub(super) end: usize,
}

/// How to start a node.
#[derive(Serialize, Deserialize)]
pub(crate) struct Recipe {
    pub(super) number: usize,
    pub(super) name: String,
    /// All but those for its socket and the ports below.
    pub(super) arguments: Vec<String>,
    pub(super) roles: Option<Roles>,
    /// The machine fills in each one's descriptors.
    pub(super) ports: Vec<(Plug, PortSpec)>,
    /// Whether its cables may hold frames from while it was dead.
    pub(super) is_restart: bool,
}

/// A command for the node at a plug, or at a port that leads outside.
#[derive(Serialize, Deserialize)]
pub(crate) struct Order {
    pub(super) number: usize,
    pub(super) plug: Option<Plug>,
    pub(super) command: Command,
}

/// A node's number, and how its process ended.
#[derive(Serialize, Deserialize)]
pub(crate) struct Death(pub(super) usize, pub(super) String);

struct Cable {
    /// Holding them keeps a dead node's ports reserved.
    ends: [CableEnd; 2],
    crossing: Option<Crossing>,
    /// The node and port at a crossing, and the carrier that the launcher last gave it.
    user: Option<(usize, Port, bool)>,
}

/// What only a worker's machine has.
struct Trunks {
    key: Key,
    report: Arc<dyn Fn(usize, bool) + Send + Sync>,
    unstarted: HashMap<usize, Trunk>,
}

pub(crate) struct Machine {
    dir: LabDir,
    cables: HashMap<CableId, Cable>,
    pids: HashMap<usize, Pid>,
    paused: HashSet<usize>,
    /// To each running node and trunk. One line keeps a node's orders in order.
    lines: HashMap<usize, Client>,
    spawner: Spawner,
    trunks: Option<Trunks>,
    silent_trunks: HashSet<usize>,
}

impl Machine {
    pub(crate) fn new(dir: LabDir) -> Result<Machine> {
        // What a node leaves behind becomes this process's to wait for.
        nix::sys::prctl::set_child_subreaper(true).or_cannot("adopt the nodes' children")?;
        let spawner = Spawner::new().or_cannot("start a thread")?;
        let (cables, pids, paused, lines, silent_trunks) = Default::default();
        Ok(Machine { dir, cables, pids, paused, lines, spawner, trunks: None, silent_trunks })
    }

    /// Allows trunks. Their threads call `report` with what [`Machine::follow_trunk`] has to hear.
    pub(crate) fn join_cluster(&mut self, key: Key, report: impl Fn(usize, bool) + Send + Sync + 'static) {
        self.trunks = Some(Trunks { key, report: Arc::new(report), unstarted: HashMap::new() });
    }

    pub(crate) fn perform(&mut self, task: Task) -> Result<Value> {
        match task {
            Task::Check(size) => size.check()?,
            // In place, because TAP hosts have this very file mounted.
            Task::WriteHosts(text) => {
                std::fs::write(self.dir.hosts_file(), text).or_cannot("write the lab's hosts file")?
            }
            Task::WriteBlueprint(number, json) => {
                std::fs::write(self.dir.blueprint(number), json).or_cannot("write a blueprint")?
            }
            Task::BindTrunk { number, ip, is_first } => {
                let trunks = self.trunks()?;
                let trunk = Trunk::bind(ip, &trunks.key, number, is_first).or_cannot("open a trunk")?;
                let port = trunk.port().or_cannot("open a trunk")?;
                trunks.unstarted.insert(number, trunk);
                return Ok(json!(port));
            }
            Task::ProbeTrunk(number, far) => {
                self.unstarted(number)?.probe(far).or_cannot(format_args!("send to {far}"))?
            }
            Task::MeasureTrunk(number) => {
                return Ok(json!(self.unstarted(number)?.measure().or_cannot("measure a trunk")?));
            }
            Task::StartTrunk { number, frame_len } => self.start_trunk(number, frame_len)?,
            Task::Lay(transport, cables) => {
                cables.into_iter().try_for_each(|(id, crossing)| self.lay(transport, id, crossing))?
            }
            Task::Pull(id) => {
                if let Some(Crossing { trunk, slot, .. }) = self.cables.remove(&id).and_then(|it| it.crossing)
                {
                    let command = Command::RemovePort { port: slot };
                    let _ = self.tell(vec![Order { number: trunk, plug: None, command }]);
                }
            }
            Task::Start(recipes) => return Ok(json!(self.start(recipes)?)),
            Task::AwaitStart(numbers) => return Ok(json!(numbers.into_iter().find(|&it| !self.answers(it)))),
            Task::Tell(orders) => return Ok(json!(self.tell(orders).err())),
            Task::Signal(number, signal) => self.signal(number, signal).or_cannot("signal the node")?,
        }
        Ok(Value::Null)
    }

    fn trunks(&mut self) -> Result<&mut Trunks> {
        self.trunks.as_mut().ok_or_else(|| Error::failed("this machine is in no cluster"))
    }

    fn unstarted(&mut self, number: usize) -> Result<&mut Trunk> {
        self.trunks()?.unstarted.get_mut(&number).ok_or_else(|| Error::failed("there is no such trunk"))
    }

    fn start_trunk(&mut self, number: usize, frame_len: usize) -> Result<()> {
        let (socket, trunks) = (self.dir.node_socket(number), self.trunks()?);
        let trunk =
            trunks.unstarted.remove(&number).ok_or_else(|| Error::failed("there is no such trunk"))?;
        let report = trunks.report.clone();
        trunk.start(frame_len, &socket, move |is_up| report(number, is_up)).map_err(Error::failed)?;
        self.lines.insert(number, Client::connect(socket).map_err(Error::failed)?);
        Ok(())
    }

    /// Gives or takes the carrier of a trunk's cables. The launcher may be unable to, if it is beyond the cut.
    pub(crate) fn follow_trunk(&mut self, trunk: usize, is_up: bool) {
        _ = if is_up { self.silent_trunks.remove(&trunk) } else { self.silent_trunks.insert(trunk) };
        let on_trunk =
            self.cables.values().filter(|cable| cable.crossing.is_some_and(|it| it.trunk == trunk));
        let orders = on_trunk.filter_map(|cable| cable.user).map(|(number, port, told)| Order {
            number,
            plug: None,
            command: Command::Carrier { port, up: told && is_up },
        });
        let _ = self.tell(orders.collect());
    }

    fn lay(&mut self, transport: Transport, id: CableId, crossing: Option<Crossing>) -> Result<()> {
        let ends = link::cable(transport).map_err(Error::failed)?;
        if let Some(Crossing { trunk, slot, end }) = crossing {
            let line = self.lines.get_mut(&trunk).ok_or_else(|| Error::failed("there is no such trunk"))?;
            let order = Command::AddPort { spec: ends[end].spec(slot) };
            line.set_timeout(Some(START_LIMIT));
            line.call_with::<()>(&order, &ends[end].descriptors()).or_cannot("put a cable on a trunk")?;
        }
        self.cables.insert(id, Cable { ends, crossing, user: None });
        Ok(())
    }

    fn end(&self, Plug(id, end): Plug) -> Result<&CableEnd> {
        self.cables
            .get(&id)
            .and_then(|cable| cable.ends.get(end))
            .ok_or_else(|| Error::failed("a cable is gone"))
    }

    /// Notes what the launcher says of a port's carrier, and tells what it really is.
    fn carrier(&mut self, Plug(id, _): Plug, number: usize, port: Port, told: bool) -> bool {
        let Some(Cable { crossing: Some(crossing), user, .. }) = self.cables.get_mut(&id) else {
            return told;
        };
        *user = Some((number, port, told));
        told && !self.silent_trunks.contains(&crossing.trunk)
    }

    fn complete(&mut self, number: usize, plug: Plug, spec: &mut PortSpec) -> Result<()> {
        spec.endpoint = self.end(plug)?.spec(spec.port).endpoint;
        spec.carrier = self.carrier(plug, number, spec.port, spec.carrier);
        Ok(())
    }

    /// Starts nodes, without waiting for them.
    fn start(&mut self, recipes: Vec<Recipe>) -> Result<Vec<Result<i32>>> {
        let numbers: Vec<usize> = recipes.iter().map(|recipe| recipe.number).collect();
        let (mut launches, mut listeners) = (Vec::new(), Vec::new());
        for recipe in recipes {
            // It runs already if the reply to an earlier task came too late.
            if !self.pids.contains_key(&recipe.number) {
                let listener =
                    operator::listen(self.dir.node_socket(recipe.number)).map_err(Error::failed)?;
                let number = recipe.number;
                launches.push(self.prepare(recipe, &listener)?);
                listeners.push((number, listener));
            }
        }
        let mut failures = HashMap::new();
        for ((number, _listener), pid) in listeners.into_iter().zip(self.spawner.spawn(launches)) {
            match pid {
                Ok(pid) => _ = self.pids.insert(number, pid),
                Err(error) => _ = failures.insert(number, Error::failed(error)),
            }
            // A node that has no line never answers, and is ended for that.
            self.lines.extend(Client::connect(self.dir.node_socket(number)).ok().map(|line| (number, line)));
        }
        let outcome = |number| failures.remove(&number).map_or_else(|| Ok(self.pids[&number].as_raw()), Err);
        Ok(numbers.into_iter().map(outcome).collect())
    }

    fn prepare(&mut self, mut recipe: Recipe, listener: &UnixListener) -> Result<Launch> {
        let mut command = process::dumbnet();
        command.args(recipe.arguments).env(logging::NODE_VARIABLE, recipe.name);
        command.args(["--socket", &format!("fd:{}", listener.as_raw_fd())]);
        for (plug, spec) in &mut recipe.ports {
            self.complete(recipe.number, *plug, spec)?;
            command.args(["--port", &spec.to_string()]);
        }
        if let Some(roles) = recipe.roles {
            command = roles.in_place_of(command);
        }
        link::bequeath(listener.as_fd(), &mut command);
        let mut descriptors = vec![listener.as_raw_fd()];
        for &(plug, _) in &recipe.ports {
            let end = self.end(plug)?;
            if recipe.is_restart {
                end.drain().or_cannot("empty a cable")?;
            }
            end.bequeath(&mut command);
            descriptors.extend(end.descriptors().iter().map(AsRawFd::as_raw_fd));
        }
        // A group of its own lets a signal reach whatever the node itself has started.
        command.process_group(0).stdin(Stdio::null()).stdout(std::io::stderr());
        Ok(Launch { command, descriptors })
    }

    /// Waits until a node answers, which it does once its ports are open.
    fn answers(&mut self, number: usize) -> bool {
        self.lines.get_mut(&number).is_some_and(|line| {
            line.set_timeout(Some(START_LIMIT));
            line.call::<IgnoredAny>(&Command::Counters).is_ok()
        })
    }

    /// Gives orders to those of the nodes that run. All are sent before any is awaited, so that the two ends of
    /// a cable change at nearly the same moment. One that has died starts again in the launcher's state.
    fn tell(&mut self, orders: Vec<Order>) -> Result<(), (usize, String)> {
        let sent: Vec<_> = orders.into_iter().filter_map(|order| self.send(order)).collect();
        let confirmations = sent.into_iter().map(|(number, seq)| {
            let Some(line) = self.lines.get_mut(&number).filter(|_| !self.paused.contains(&number)) else {
                return Ok(());
            };
            line.set_timeout(Some(PATIENCE));
            match line.reply_to::<IgnoredAny>(seq) {
                Err(operator::Error::Refused(why)) => Err((number, why)),
                _ => Ok(()),
            }
        });
        confirmations.fold(Ok(()), Result::and)
    }

    /// Gives the node's number and the order's, unless the node is not there to take it.
    fn send(&mut self, Order { number, plug, mut command }: Order) -> Option<(usize, u64)> {
        let mut descriptors = Vec::new();
        match (&mut command, plug) {
            (Command::Carrier { port, up }, Some(plug)) => *up = self.carrier(plug, number, *port, *up),
            (Command::AddPort { spec }, Some(plug)) => {
                self.complete(number, plug, spec).ok()?;
                descriptors = self.cables.get(&plug.0)?.ends[plug.1].descriptors();
            }
            _ => {}
        }
        Some((number, self.lines.get_mut(&number)?.send(&command, &descriptors).ok()?))
    }

    fn signal(&mut self, number: usize, signal: i32) -> Result<(), Errno> {
        let (Some(&pid), signal) = (self.pids.get(&number), Signal::try_from(signal)?) else { return Ok(()) };
        killpg(pid, signal)?;
        if signal == Signal::SIGSTOP {
            self.paused.insert(number);
            return Ok(());
        }
        // A paused node would not act on any other signal.
        self.paused.remove(&number);
        killpg(pid, Signal::SIGCONT)
    }

    /// Reaps every child that has ended.
    pub(crate) fn reap(&mut self) -> Vec<Death> {
        let mut deaths = Vec::new();
        loop {
            let (pid, cause) = match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, status)) => (pid, format!("exited with status {status}")),
                Ok(WaitStatus::Signaled(pid, signal, _)) => (pid, format!("died of {signal}")),
                _ => return deaths,
            };
            let Some((number, _)) = self.pids.extract_if(|_, known| *known == pid).next() else { continue };
            self.paused.remove(&number);
            self.lines.remove(&number);
            let _ = std::fs::remove_file(self.dir.node_socket(number));
            deaths.push(Death(number, cause));
        }
    }
}

/// Ends every node, and waits for all that they leave behind.
impl Drop for Machine {
    fn drop(&mut self) {
        self.pids.values().for_each(|&group| _ = killpg(group, Signal::SIGKILL));
        let mut last_death = Instant::now();
        while last_death.elapsed() < END_LIMIT {
            match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::StillAlive) => std::thread::sleep(Duration::from_micros(500)),
                Err(Errno::ECHILD) => return,
                _ => last_death = Instant::now(),
            }
        }
    }
}
