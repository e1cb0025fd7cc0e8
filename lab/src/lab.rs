//! A running lab, as a command sees it: a description from its launcher, and a socket to each node.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use dumbnet_hostd::operator::{Request as HostRequest, Status};
use dumbnet_stack::operator::{self, Client};
use dumbnet_topologies::{Node, Topology};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::console::{Progress, some_of};
use crate::error::{Error, Result};
use crate::launcher::protocol::{Description, Request};
use crate::names;
use crate::run_dir::{LabDir, LabName, RunDir};

/// How long a node has for a request that takes no time of its own.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
/// A launcher answers only once it has started every node.
const LAUNCHER_PATIENCE: Duration = Duration::from_secs(120);

pub(crate) struct Lab {
    pub(crate) dir: LabDir,
    /// As it was on connecting, or at the last [`Lab::refresh`].
    pub(crate) now: Description,
    launcher: Client,
}

impl Lab {
    pub(crate) fn connect(name: &LabName) -> Result<Lab> {
        let dir = RunDir::open()?.lab(name);
        match Client::connect(dir.launcher_socket()) {
            Ok(launcher) => Lab::ask_description(dir, launcher, LAUNCHER_PATIENCE),
            Err(_) => Err(not_running(name)),
        }
    }

    /// Every lab of this user's that answers, by name.
    pub(crate) fn all() -> Result<Vec<Lab>> {
        let connect = |dir: LabDir| {
            let launcher = Client::connect(dir.launcher_socket()).ok()?;
            Lab::ask_description(dir, launcher, PATIENCE).ok()
        };
        let mut labs: Vec<Lab> = RunDir::open()?.sweep()?.into_iter().filter_map(connect).collect();
        labs.sort_by_key(|lab| lab.now.name.to_string());
        Ok(labs)
    }

    fn ask_description(dir: LabDir, mut launcher: Client, patience: Duration) -> Result<Lab> {
        launcher.set_timeout(Some(patience));
        Ok(Lab { dir, now: ask(&mut launcher, &Request::Describe)?, launcher })
    }

    pub(crate) fn refresh(&mut self) -> Result<()> {
        self.now = self.ask(&Request::Describe)?;
        Ok(())
    }

    /// Asks the launcher.
    pub(crate) fn ask<T: DeserializeOwned>(&mut self, request: &Request) -> Result<T> {
        ask(&mut self.launcher, request)
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.now.plan.topology
    }

    pub(crate) fn name(&self, node: Node) -> &str {
        self.topology().name(node)
    }

    pub(crate) fn node(&self, name: &str) -> Result<Node> {
        names::find(self.topology(), name)
    }

    pub(crate) fn host(&self, name: &str) -> Result<Node> {
        names::find_host(self.topology(), name).map(Node::Host)
    }

    pub(crate) fn hosts(&self) -> impl Iterator<Item = Node> + Clone + use<> {
        (0..self.topology().hosts.len()).map(Node::Host)
    }

    /// A host's address. Any other address stands for itself, since a host may be outside the lab.
    pub(crate) fn address(&self, name: &str) -> Result<IpAddr> {
        name.parse()
            .or_else(|_| Ok(self.topology().hosts[names::find_host(self.topology(), name)?].ip.into()))
    }

    /// Whether a node runs, and is not paused.
    pub(crate) fn is_awake(&self, node: Node) -> bool {
        let state = self.now.node(node);
        state.pid.is_some() && !state.is_paused
    }

    /// How much longer than usual an answer over the fabric may take, because of its cables' delays.
    pub(crate) fn slack(&self) -> Duration {
        // A first packet waits for a query and its answer, at both ends.
        const CROSSINGS: u32 = 6;
        let delay = |cable: &[crate::launcher::protocol::Direction; 2]| {
            cable
                .iter()
                .map(|way| way.settings.delay.unwrap_or_default() + way.settings.jitter.unwrap_or_default())
                .max()
        };
        let mut delays: Vec<Duration> = self.now.cables.iter().filter_map(delay).collect();
        delays.sort_unstable_by(|a, b| b.cmp(a));
        delays.iter().take(self.topology().switches.len().min(64) + 1).sum::<Duration>() * CROSSINGS
    }

    /// A new connection to a node, on which calls wait for [`PATIENCE`].
    pub(crate) fn dial(&self, node: Node) -> Result<Client> {
        let (name, state) = (self.name(node), self.now.node(node));
        if !self.is_awake(node) {
            let how = if state.is_paused { "paused" } else { state.ending.as_deref().unwrap_or("stopped") };
            return Err(Error::failed(format!(
                "{name} is not running ({how}); `node {name} start` brings it back"
            )));
        }
        let client = match &self.now.cluster {
            Some(cluster) => cluster.dial(state.machine, state.number),
            None => Client::connect(self.dir.node_socket(state.number)),
        };
        let mut client = client.map_err(|error| self.blame(node, error))?;
        client.set_timeout(Some(PATIENCE));
        Ok(client)
    }

    /// Says which node a failed call was to.
    pub(crate) fn blame(&self, node: Node, error: operator::Error) -> Error {
        let name = self.name(node);
        Error::Failed(match error {
            operator::Error::Closed | operator::Error::Connect { .. } => {
                format!("{name} has ended; `dumbnet logs {name}` may tell why")
            }
            error => format!("{name}: {error}"),
        })
    }

    /// Asks a node for something that takes about `time`.
    pub(crate) fn call<T: DeserializeOwned>(
        &self,
        node: Node,
        request: &impl Serialize,
        time: Duration,
    ) -> Result<T> {
        let mut client = self.dial(node)?;
        client.set_timeout(Some(PATIENCE + time));
        client.call(request).map_err(|error| self.blame(node, error))
    }

    pub(crate) fn status(&self, host: Node) -> Result<Status> {
        self.call(host, &HostRequest::Status, Duration::ZERO)
    }

    /// Asks many nodes, several at a time. The replies are in the order of the requests.
    pub(crate) fn call_each<T: DeserializeOwned, R: Serialize>(
        &self,
        work: &str,
        requests: impl ExactSizeIterator<Item = (Node, R)>,
        patience: Duration,
    ) -> Vec<Result<T>> {
        const AT_ONCE: usize = 16;
        let (total, mut progress) = (requests.len(), Progress::new());
        let mut calls = requests.map(|(node, request)| {
            let mut client = self.dial(node)?;
            client.send(&request, &[]).map_err(|error| self.blame(node, error))?;
            Ok((node, client, Instant::now() + patience))
        });
        let mut waiting: VecDeque<Result<_>> = calls.by_ref().take(AT_ONCE).collect();
        let mut replies = Vec::new();
        while let Some(call) = waiting.pop_front() {
            progress.show(work, replies.len(), total);
            replies.push(call.and_then(|(node, mut client, deadline)| {
                client.set_timeout(Some(deadline.saturating_duration_since(Instant::now())));
                client.reply().map_err(|error| self.blame(node, error))
            }));
            waiting.extend(calls.next());
        }
        replies
    }

    /// For each group of controllers that has one awake: the one to ask, and whether it leads.
    pub(crate) fn controllers(&self) -> Vec<(Node, bool)> {
        let hosts = &self.topology().hosts;
        let awake: Vec<Node> = (0..hosts.len())
            .filter(|&host| hosts[host].controller)
            .map(Node::Host)
            .filter(|&node| self.is_awake(node))
            .collect();
        let requests = awake.iter().map(|&node| (node, HostRequest::Status));
        let replies = self.call_each::<Status, _>("asking controllers", requests, PATIENCE);
        let answers: Vec<(Node, Status)> =
            awake.into_iter().zip(replies).filter_map(|(node, status)| Some((node, status.ok()?))).collect();
        // A leader that is cut off may not know that it has been replaced, so the most followed one counts.
        let followers =
            |status: &Status| answers.iter().filter(|(_, other)| other.leader == Some(status.ip)).count();
        let mut chosen: Vec<(Node, bool, usize)> = Vec::new();
        for (node, status) in &answers {
            let candidate = (*node, status.leader == Some(status.ip), followers(status));
            match chosen
                .iter_mut()
                .find(|(other, ..)| self.now.node(*other).group == self.now.node(*node).group)
            {
                Some(best) if (candidate.1, candidate.2) > (best.1, best.2) => *best = candidate,
                Some(_) => {}
                None => chosen.push(candidate),
            }
        }
        chosen.into_iter().map(|(node, leads, _)| (node, leads)).collect()
    }
}

fn ask<T: DeserializeOwned>(launcher: &mut Client, request: &Request) -> Result<T> {
    launcher.call::<Result<T>>(request).map_err(|error| match error {
        operator::Error::Closed => Error::failed("the lab has ended"),
        operator::Error::Malformed(_) => {
            Error::failed("another release of dumbnet started this lab; `dumbnet down` ends it")
        }
        error => Error::failed(format!("the lab's launcher: {error}")),
    })?
}

pub(crate) fn not_running(name: &LabName) -> Error {
    let others = Lab::all().unwrap_or_default();
    let advice = match some_of(others.iter().map(|lab| &lab.now.name)) {
        none if none.is_empty() => "`dumbnet up` starts one".to_owned(),
        names => format!("use --lab to choose from {names}"),
    };
    Error::usage(format!("no lab named {name} is running; {advice}"))
}
