//! Keeps each host supplied with the paths that it cannot ask for: those to the controllers, and
//! those to its neighbours in the flood.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::{End, Host};
use dumbnet_stack::wire::message::{Message, Peer, Version, Welcome};
use dumbnet_stack::wire::{self, Mac};

use super::{overlay, service};
use crate::paths::{Tolls, Tree};
use crate::survey::Survey;
use crate::{Limits, Outbox};

/// Changes come in bunches, and planning for all hosts is worth doing once for each bunch.
const PLANNING_DELAY: Duration = Duration::from_millis(10);

const WINDOW: usize = 32;
const TIMEOUT: Duration = Duration::from_millis(100);

/// After this many sendings the roll call takes over: a host's answer says which welcome it holds.
const TRIES: u8 = 5;

/// What a link of the first tree to a controller costs extra in the second.
const SECOND_TREE_TOLL: u32 = 8;

/// The group's controllers, and what each network may use.
pub(super) type Setup<'a> = (&'a [Ipv4Addr], &'a Limits);

#[derive(Debug, Default)]
pub(super) struct Greeter {
    welcomes: BTreeMap<Mac, Welcome>,
    planned: Option<u64>,
    plan_at: Option<Instant>,
    /// The hosts that lack their welcome, and how often each has been sent it.
    lacking: BTreeMap<Mac, u8>,
    queue: VecDeque<Mac>,
    in_flight: BTreeMap<Mac, Instant>,
}

impl Greeter {
    /// `host` says that it holds the welcome with this digest.
    pub(super) fn heard(&mut self, host: Mac, digest: u32) {
        match self.welcomes.get(&host) {
            Some(welcome) if welcome.digest != digest => self.enqueue(host),
            _ => {
                self.lacking.remove(&host);
                self.in_flight.remove(&host);
            }
        }
    }

    fn enqueue(&mut self, host: Mac) {
        if self.lacking.insert(host, 0).is_none() {
            self.queue.push_back(host);
        }
    }

    /// Sends the welcomes that are due. Returns the controller's own if that is one of them.
    pub(super) fn advance(
        &mut self,
        now: Instant,
        survey: &Survey,
        setup: Setup<'_>,
        version: Version,
        out: &mut Outbox<'_>,
    ) -> Option<Welcome> {
        if self.planned != Some(survey.revision()) {
            let delay = if self.planned.is_some() { PLANNING_DELAY } else { Duration::ZERO };
            if *self.plan_at.get_or_insert(now + delay) <= now {
                self.plan(survey, setup);
            }
        }
        self.queue.extend(self.in_flight.extract_if(.., |_, lost_at| *lost_at <= now).map(|(host, _)| host));

        let mut own = None;
        while self.in_flight.len() < WINDOW
            && let Some(host) = self.queue.pop_front()
        {
            let (Some(tries), Some(welcome)) = (self.lacking.remove(&host), self.welcomes.get(&host)) else {
                continue;
            };
            if host == survey.me.mac {
                own = Some(Welcome { version, ..welcome.clone() });
            } else if let Some(path) = survey.path_to(&welcome.attachments).filter(|_| tries < TRIES) {
                let welcome = Welcome { version, way_back: path.way_back(), ..welcome.clone() };
                out.send_along(&path, host, &Message::Welcome(welcome));
                self.lacking.insert(host, tries + 1);
                self.in_flight.insert(host, now + survey.patience.timeout(TIMEOUT));
            }
        }
        own
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.in_flight.values().copied().chain(self.plan_at).min()
    }

    fn plan(&mut self, survey: &Survey, setup: Setup<'_>) {
        (self.planned, self.plan_at) = (Some(survey.revision()), None);
        let old = std::mem::replace(&mut self.welcomes, welcomes(survey, setup));
        let is_new =
            |(host, welcome): &(&Mac, &Welcome)| old.get(host).is_none_or(|old| old.digest != welcome.digest);
        let changed: Vec<Mac> = self.welcomes.iter().filter(is_new).map(|(&host, _)| host).collect();
        changed.into_iter().for_each(|host| self.enqueue(host));
    }
}

/// The welcome of each host in reach, without its version and way back.
fn welcomes(survey: &Survey, (group, limits): Setup<'_>) -> BTreeMap<Mac, Welcome> {
    let (view, tolls) = (survey.view(), survey.tolls());
    let mut hosts = view.hosts();
    hosts.iter_mut().for_each(|host| host.attachments.retain(|cable| survey.reaches(cable.at.switch)));
    let hosts: Vec<&Host> = hosts.iter().filter(|host| !host.attachments.is_empty()).collect();

    let mut neighbours = overlay::neighbours(view, &hosts, &tolls);
    let networks: BTreeSet<_> = hosts.iter().map(|host| host.identity.network).collect();
    let mut members =
        (networks.len() > 1 || networks.iter().any(|&network| limits.binds(network))).then(|| {
            let of = |network| {
                hosts.iter().copied().filter(|host| host.identity.network == network).collect::<Vec<_>>()
            };
            networks
                .into_iter()
                .flat_map(|network| {
                    overlay::neighbours(view, &of(network), service::tolls(survey, limits, network))
                })
                .collect::<BTreeMap<_, _>>()
        });
    let controllers = hosts.iter().filter(|host| group.contains(&host.identity.ip));
    let trees: Vec<_> =
        controllers.map(|host| (host.identity.mac, two_trees(survey, host, &tolls))).collect();

    let welcome = |host: &Host| {
        let mac = host.identity.mac;
        let to_controller = |(controller, trees): &(Mac, [Tree; 2])| {
            let down = trees.iter().filter_map(|tree| tree.path(view, &host.attachments, &tolls));
            let mut paths: Vec<_> = down.map(|(path, cable)| path.reversed(cable.port)).collect();
            paths.dedup();
            Peer { mac: *controller, paths }
        };
        let mut welcome = Welcome {
            digest: 0,
            version: Version::default(),
            way_back: Vec::new(),
            attachments: host.attachments.clone(),
            controllers: trees.iter().map(to_controller).filter(|peer| !peer.paths.is_empty()).collect(),
            neighbours: neighbours.remove(&mac).unwrap_or_default(),
            members: members.as_mut().map(|members| members.remove(&mac).unwrap_or_default()),
        };
        welcome.digest = wire::digest(&Message::Welcome(welcome.clone()).to_body()).max(1);
        (mac, welcome)
    };
    hosts.iter().copied().map(welcome).collect()
}

/// The shortest ways from a controller, and other ways that avoid those where they can.
fn two_trees(survey: &Survey, controller: &Host, tolls: impl Tolls) -> [Tree; 2] {
    let view = survey.view();
    let first = Tree::grow(view, &controller.attachments, &tolls, 0);
    let in_first = |end: End| first.entry(view, end.switch).is_some_and(|(entry, _)| entry == end);
    let raised = |end: End| Some(tolls(end)? + if in_first(end) { SECOND_TREE_TOLL } else { 0 });
    let second = Tree::grow(view, &controller.attachments, raised, 0);
    [first, second]
}
