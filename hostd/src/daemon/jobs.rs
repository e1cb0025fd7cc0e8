//! The operator's requests, most of which take time.

use std::net::IpAddr;

use dumbnet_stack::operator::{self, Ticket};
use dumbnet_stack::time::{Duration, Instant};
use serde_json::{Value, json};

use super::Daemon;
use crate::agent::Event;
use crate::apps::ping::Pinger;
use crate::apps::{self, iperf};
use crate::operator::{Listening, Request};

const MAX_JOBS: usize = 1024;

/// Longer than the agent tries for a path graph.
const PATIENCE: Duration = Duration::from_secs(15);
const TRACE_AGAIN: Duration = Duration::from_millis(500);

pub(super) enum Job {
    WaitReady,
    Paths {
        to: IpAddr,
        expiry: Instant,
    },
    Pin {
        to: IpAddr,
        expiry: Instant,
    },
    Trace {
        to: IpAddr,
        send_at: Instant,
        expiry: Instant,
    },
    Ping(Box<Pinger>),
    Iperf(Box<iperf::Client>),
    /// Already answered. It keeps a TAP host's iperf3 server open.
    Serve,
    /// The reply is known.
    Done(Result<Value, Error>),
}

/// Why a request was refused.
#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    #[error("{0}")]
    Malformed(String),
    #[error("this host has {MAX_JOBS} requests open already; wait for some to end")]
    TooMany,
    #[error("this host is not a controller; ask one that was started with --controller")]
    NotController,
    #[error("no other host with the address {0} can be reached from here")]
    Unknown(IpAddr),
    #[error("no answer about {0} came in {seconds} seconds", seconds = PATIENCE.as_secs())]
    Silent(IpAddr),
    #[error(transparent)]
    App(#[from] apps::Error),
}

impl Job {
    pub(super) fn deadline(&self) -> Option<Instant> {
        match self {
            Job::WaitReady | Job::Serve => None,
            Job::Paths { expiry, .. } | Job::Pin { expiry, .. } => Some(*expiry),
            Job::Trace { send_at, .. } => Some(*send_at),
            Job::Ping(pinger) => pinger.deadline(),
            Job::Iperf(client) => client.deadline(),
            Job::Done(_) => Some(Instant::ZERO),
        }
    }
}

impl Daemon {
    pub(super) fn take_request(&mut self, now: Instant, request: &operator::Request) {
        let parsed = request.parse().map_err(Error::Malformed);
        match parsed.and_then(|parsed| self.start(now, request.ticket, parsed)) {
            Ok(Job::Done(Ok(reply))) => self.node.operator.reply(request.ticket, reply),
            Ok(job) => self.jobs.push((request.ticket, job)),
            Err(error) => self.node.operator.refuse(request.ticket, error),
        }
    }

    fn start(&mut self, now: Instant, ticket: Ticket, request: Request) -> Result<Job, Error> {
        let (sockets, expiry) = (&mut *self.front, now + PATIENCE);
        Ok(match request {
            Request::Status => Job::Done(Ok(json!(self.status()))),
            Request::Discovered => Job::Done(Ok(json!(self.agent.discovered().ok_or(Error::NotController)?))),
            Request::Findings => Job::Done(Ok(json!(self.agent.findings()))),
            Request::PathGraph { to } => Job::Done(Ok(json!(self.agent.path_graph(to)))),
            Request::Flows => Job::Done(Ok(json!(self.agent.flows(now)))),
            Request::Unpin { to } => {
                self.agent.unpin(to);
                Job::Done(Ok(Value::Null))
            }
            _ if self.jobs.len() >= MAX_JOBS => return Err(Error::TooMany),
            Request::WaitReady => Job::WaitReady,
            Request::Paths { to } if self.addresses.contains(to) => return Err(Error::Unknown(to)),
            Request::Paths { to } => match self.resolve(now, to) {
                Some(_) => self.paths(now, to),
                None => Job::Paths { to, expiry },
            },
            Request::Pin { to, port, tags } => {
                let (agent, mut wires) = self.agent(now);
                agent.pin(now, to, port, tags, &mut wires);
                Job::Pin { to, expiry }
            }
            Request::Trace { to } => Job::Trace { to, send_at: now, expiry },
            Request::Ping(ping) => Job::Ping(Pinger::series(&ping, now, sockets)?.into()),
            Request::Pingall { to, timeout_ms } => {
                Job::Ping(Pinger::sweep(to, timeout_ms, now, sockets)?.into())
            }
            Request::Iperf(test) => Job::Iperf(iperf::Client::new(&test, now, sockets)?.into()),
            Request::IperfListen => {
                let server = match &self.iperf {
                    Some(server) => server,
                    None => self.iperf.insert(iperf::Server::new(0, sockets).map_err(apps::Error::Socket)?),
                };
                self.node.operator.reply(ticket, Listening { port: server.port });
                Job::Serve
            }
        })
    }

    fn paths(&mut self, now: Instant, to: IpAddr) -> Job {
        Job::Done(self.agent.paths(now, to).map(|paths| json!(paths)).ok_or(Error::Unknown(to)))
    }

    pub(super) fn run_jobs(&mut self, now: Instant) {
        let mut jobs = std::mem::take(&mut self.jobs);
        jobs.retain_mut(|(ticket, job)| {
            if self.node.operator.is_waiting(*ticket) {
                match self.advance(now, job) {
                    Ok(None) => return true,
                    Ok(Some(reply)) => self.node.operator.reply(*ticket, reply),
                    Err(error) => self.node.operator.refuse(*ticket, error),
                }
            }
            match job {
                Job::Ping(pinger) => pinger.close(&mut *self.front),
                Job::Iperf(client) => client.close(&mut *self.front),
                _ => {}
            }
            false
        });
        self.jobs = jobs;

        let is_wanted = || self.always_serves || self.jobs.iter().any(|(_, job)| matches!(job, Job::Serve));
        if self.iperf.as_ref().is_some_and(|server| server.is_idle() && !is_wanted())
            && let Some(server) = self.iperf.take()
        {
            server.close(&mut *self.front);
        }
    }

    /// Gives the reply, if it is time.
    fn advance(&mut self, now: Instant, job: &mut Job) -> Result<Option<Value>, Error> {
        Ok(match job {
            Job::WaitReady => self.agent.is_ready().then(|| json!(self.status())),
            Job::Paths { to, expiry } | Job::Pin { to, expiry } | Job::Trace { to, expiry, .. }
                if now >= *expiry =>
            {
                return Err(Error::Silent(*to));
            }
            Job::Trace { to, send_at, .. } if now >= *send_at => {
                *send_at = now + TRACE_AGAIN;
                let (agent, mut wires) = self.agent(now);
                agent.trace(now, *to, &mut wires);
                None
            }
            Job::Paths { .. } | Job::Pin { .. } | Job::Trace { .. } | Job::Serve => None,
            Job::Ping(pinger) => pinger.poll(now, &mut *self.front).map(|report| json!(report)),
            Job::Iperf(client) => client.poll(now, &mut *self.front)?.map(|report| json!(report)),
            Job::Done(reply) => Some(std::mem::replace(reply, Ok(Value::Null))?),
        })
    }

    pub(super) fn tell_jobs(&mut self, now: Instant, event: &Event) {
        let mut jobs = std::mem::take(&mut self.jobs);
        for (_, job) in &mut jobs {
            match (&mut *job, event) {
                (Job::Paths { to, .. }, Event::Resolved { ip, .. }) if to == ip => {
                    *job = self.paths(now, *ip)
                }
                (
                    Job::Paths { to, .. } | Job::Pin { to, .. } | Job::Trace { to, .. },
                    Event::Unknown { ip },
                ) if to == ip => {
                    *job = Job::Done(Err(Error::Unknown(*ip)));
                }
                (Job::Trace { to, .. }, Event::Traced { ip, .. }) if self.is_way_to(*to, *ip) => {
                    *job = Job::Done(Ok(json!(event)));
                }
                (Job::Pin { to, .. }, Event::Pinned { ip, refused }) if to == ip => {
                    // Verdicts come in the order of the requests, and each is for one of them.
                    *job = Job::Done(Ok(json!(refused)));
                    break;
                }
                (Job::Ping(pinger), Event::Unknown { ip }) => pinger.on_unknown(*ip),
                _ => {}
            }
        }
        self.jobs = jobs;
    }

    /// Whether a trace to `to` can have ended at `host`, which the agent names by its IPv4 address.
    fn is_way_to(&self, to: IpAddr, host: std::net::Ipv4Addr) -> bool {
        match to {
            IpAddr::V4(to) => to == host || self.addresses.gateway == Some(host),
            IpAddr::V6(to) => to == crate::agent::ipv6_of(host) || to.is_unicast_link_local(),
        }
    }
}
