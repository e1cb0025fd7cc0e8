//! Every command. To add one, implement [`Command`](crate::cli::Command) in a file here and give it a row below.

mod capture;
mod daemons;
mod discovered;
mod doctor;
mod events;
mod exec;
mod expect;
mod flows;
mod flowsim;
mod iperf;
mod label;
mod labs;
mod link;
mod mpls_rules;
mod node;
mod paths;
mod ping;
mod route;
mod send;
mod sim;
mod stats;
mod status;
mod topo;
mod written;

pub(crate) use self::exec::{enter_host, runs_no_programs};
pub(crate) use self::expect::repeat_verdict;
pub(crate) use self::iperf::measure;
pub(crate) use self::topo::size_of;
use crate::cli::Group::{Changes, Daemons, Hidden, Labs, Looking, Traffic, WithoutLab};
use crate::cli::{Entry, entry};

/// In the order of the help.
pub(crate) static COMMANDS: &[Entry] = &[
    entry::<labs::Run>(Labs),
    entry::<labs::Up>(Labs),
    entry::<labs::Down>(Labs),
    entry::<labs::Ls>(Labs),
    entry::<labs::Shell>(Labs),
    entry::<status::Status>(Looking),
    entry::<status::Nodes>(Looking),
    entry::<status::Net>(Looking),
    entry::<status::Links>(Looking),
    entry::<status::Dump>(Looking),
    entry::<discovered::Discovered>(Looking),
    entry::<paths::Paths>(Looking),
    entry::<flows::Flows>(Looking),
    entry::<stats::Stats>(Looking),
    entry::<events::Events>(Looking),
    entry::<capture::Capture>(Looking),
    entry::<crate::web::Web>(Looking),
    entry::<status::Logs>(Looking),
    entry::<ping::Ping>(Traffic),
    entry::<ping::Pingall>(Traffic),
    entry::<iperf::Iperf>(Traffic),
    entry::<paths::Trace>(Traffic),
    entry::<send::Send>(Traffic),
    entry::<exec::Exec>(Traffic),
    entry::<expect::Expect>(Traffic),
    entry::<link::Link>(Changes),
    entry::<node::Node>(Changes),
    entry::<route::Route>(Changes),
    entry::<topo::Topo>(WithoutLab),
    entry::<sim::Sim>(WithoutLab),
    entry::<flowsim::Flowsim>(WithoutLab),
    entry::<crate::reproduce::Reproduce>(WithoutLab),
    entry::<label::Label>(WithoutLab),
    entry::<mpls_rules::MplsRules>(WithoutLab),
    entry::<crate::dissector::Dissector>(WithoutLab),
    entry::<doctor::Doctor>(WithoutLab),
    entry::<dumbnet_switchd::Args>(Daemons),
    entry::<dumbnet_hostd::Args>(Daemons),
    entry::<crate::launcher::Launch>(Hidden),
    entry::<crate::cluster::worker::Worker>(Hidden),
];

/// For completion: a command, the place of the word that says what to do, and the choices.
pub(crate) const VERBS: [(&str, usize, &[&str]); 5] = [
    ("link", 3, &link::VERBS),
    ("node", 2, &node::VERBS),
    ("switch", 2, &node::VERBS),
    ("expect", 1, &expect::VERBS),
    ("topo", 1, &["show", "convert"]),
];
