//! What commands and a launcher say to each other.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use dumbnet_topologies::{HostKind, LinkSettings, Node};
use serde::{Deserialize, Serialize};

use crate::cluster::{Cluster, Member};
use crate::error::Error;
use crate::names::{Place, Side};
use crate::run_dir::LabName;
use crate::setup::Plan;

/// The first line on a launcher's standard input.
#[derive(Serialize, Deserialize)]
pub(crate) struct Order {
    /// None takes the first free default name.
    pub(crate) name: Option<LabName>,
    pub(crate) plan: Plan,
    /// Whether nodes log to the caller's standard error, and not to the lab's file.
    pub(crate) shares_stderr: bool,
}

/// A line on a launcher's standard output.
#[derive(Serialize, Deserialize)]
pub(crate) enum Startup {
    /// So many nodes have been started.
    Progress(usize),
    Done(Result<LabName, Error>),
}

/// A request on a launcher's socket. The reply is a `Result`, of `()` unless it says otherwise.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub(crate) enum Request {
    /// Replies with a [`Description`].
    Describe,
    /// Lets the lab outlive the command that started it.
    Detach,
    Down,
    /// Changes every cable from `a` to `b`, and the way back too unless `one_way`.
    ChangeCable {
        a: Place,
        b: Place,
        change: CableChange,
        one_way: bool,
    },
    /// Replies with the new cable's ends, by name.
    AddCable {
        a: Place,
        b: Place,
        settings: LinkSettings,
    },
    RemoveCable {
        a: Place,
        b: Place,
    },
    /// Cables a switch to the outside. Replies as to `AddCable`.
    Attach {
        at: Place,
        endpoint: String,
    },
    Unattach {
        at: Place,
        endpoint: String,
    },
    ChangeNode {
        name: String,
        change: NodeChange,
    },
    AddSwitch {
        name: String,
        ports: u8,
    },
    AddHost {
        name: String,
        at: Place,
        ip: Option<Ipv4Addr>,
        kind: Option<HostKind>,
    },
    MoveHost {
        host: Place,
        to: Place,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CableChange {
    Down,
    /// Mends a cut and a blackhole alike.
    Up,
    Blackhole,
    /// Changes the settings that are given, and keeps the rest.
    Set(LinkSettings),
    /// Goes back to the settings that the cable started with.
    Reset,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum NodeChange {
    Start,
    Stop,
    Kill,
    /// Freezes the process. Its cables keep their carrier.
    Pause,
    Remove,
}

/// A lab as it is now.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Description {
    pub(crate) name: LabName,
    pub(crate) launcher_pid: i32,
    pub(crate) plan: Plan,
    /// By name.
    pub(crate) nodes: BTreeMap<String, NodeState>,
    /// For each of the topology's links, the direction from `a` and the direction from `b`.
    pub(crate) cables: Vec<[Direction; 2]>,
    /// None for a lab on this machine alone.
    #[serde(default)]
    pub(crate) cluster: Option<Cluster>,
}

impl Description {
    pub(crate) fn node(&self, node: Node) -> &NodeState {
        &self.nodes[self.plan.topology.name(node)]
    }

    /// The machine of a node, if that is not this one.
    pub(crate) fn member(&self, node: Node) -> Option<&Member> {
        self.cluster.as_ref()?.machines.get(self.node(node).machine)
    }

    /// What the end at `side` sends into.
    pub(crate) fn direction(&self, side: Side) -> &Direction {
        &self.cables[side.link][side.near]
    }

    /// An end has carrier while it sees the far end's light.
    pub(crate) fn has_carrier(&self, side: Side) -> bool {
        let far = side.far();
        !self.direction(far).is_cut && self.node(far.end(&self.plan.topology).node).pid.is_some()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct NodeState {
    /// Names the node's socket. No other node of the lab ever has it.
    pub(crate) number: usize,
    /// Which of the cluster's machines runs it.
    #[serde(default)]
    pub(crate) machine: usize,
    /// None while it is stopped or dead.
    pub(crate) pid: Option<i32>,
    pub(crate) is_paused: bool,
    /// Why it does not run.
    pub(crate) ending: Option<String>,
    pub(crate) starts: u32,
    /// A host's controllers.
    pub(crate) group: Vec<Ipv4Addr>,
}

/// One direction of a cable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Direction {
    pub(crate) is_cut: bool,
    pub(crate) is_blackhole: bool,
    pub(crate) settings: LinkSettings,
}

/// What a launcher publishes: the causes in a timeline.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub(crate) enum Event {
    Cable { a: String, b: String, change: String, one_way: bool },
    Node { name: String, change: String },
}
