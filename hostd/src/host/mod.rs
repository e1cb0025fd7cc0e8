//! A program of your own as an embedded host (DumbNet 6.1).

mod sockets;

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use argh::FromArgs;
use crossbeam::channel::{self, Sender};
use dumbnet_stack::clock;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::Link;
use mio::{Token, Waker};

pub use self::sockets::{TcpListener, TcpStream, UdpSocket};
use crate::agent::PathReport;
use crate::agent::routing::Routing;
use crate::daemon::{Args, Daemon, Error, Task};
use crate::front::ready;

/// The environment variable in which a lab gives a program the arguments of its host, as a JSON array.
#[doc(hidden)]
pub const ARGUMENTS_VARIABLE: &str = "DUMBNET_HOSTD_ARGUMENTS";

const WAKER: Token = Token(2);

/// How long a dropped host goes on delivering what its closed connections hold.
const LINGER: Duration = Duration::from_secs(10);
const PATH_PATIENCE: Duration = Duration::from_secs(5);

/// An embedded host that runs on a thread of this program.
///
/// It answers pings, iperf3 and the lab's commands as any other host does. Its methods block, and may be
/// called from any number of threads. Dropping it ends the host, once its closed connections have
/// delivered their data or ten seconds have passed.
///
/// ```no_run
/// use std::io::Write;
///
/// let host = dumbnet_hostd::Host::join()?;
/// let mut stream = host.connect((host.address_of("h2")?, 7))?;
/// stream.write_all(b"hello")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Host {
    name: String,
    ip: Ipv4Addr,
    hosts_file: Option<PathBuf>,
    handle: Handle,
    thread: Option<JoinHandle<()>>,
}

/// The way to the host's thread.
#[derive(Clone, Debug)]
struct Handle {
    tasks: Sender<Task>,
    waker: Arc<Waker>,
}

impl Handle {
    /// Has the host's thread try `attempt` on each turn, until it no longer would block.
    fn call<T: Send + 'static>(
        &self,
        timeout: Option<Duration>,
        mut attempt: impl FnMut(&mut Daemon, Instant) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (answer, answered) = channel::bounded(1);
        let deadline = timeout.map(|timeout| clock::now() + timeout);
        let attempt = Box::new(move |daemon: &mut Daemon, now| {
            let timed_out =
                || deadline.filter(|&deadline| deadline <= now).map(|_| Err(ErrorKind::TimedOut.into()));
            let outcome = ready(attempt(daemon, now)).transpose().or_else(timed_out);
            outcome.map(|outcome| answer.send(outcome)).is_some()
        });
        let ended = || io::Error::new(ErrorKind::NetworkDown, "the host has ended");
        self.tasks.send(Task { deadline, attempt }).map_err(|_| ended())?;
        self.waker.wake()?;
        answered.recv().map_err(|_| ended())?
    }
}

fn wait_unless(is_done: bool) -> io::Result<()> {
    if is_done { Ok(()) } else { Err(ErrorKind::WouldBlock.into()) }
}

impl Host {
    /// Becomes the host that `dumbnet run --program HOST=COMMAND` has started this program as.
    pub fn join() -> Result<Host, Error> {
        let arguments = std::env::var(ARGUMENTS_VARIABLE)
            .ok()
            .and_then(|json| serde_json::from_str::<Vec<String>>(&json).ok());
        let advice =
            "this program is a host of a lab: start it with `dumbnet run TOPO --program HOST=COMMAND`";
        Host::start(arguments.ok_or_else(|| Error::Usage(advice.into()))?)
    }

    /// Starts a host outside any lab, from the arguments of `dumbnet hostd`.
    pub fn start(arguments: impl IntoIterator<Item = impl Into<String>>) -> Result<Host, Error> {
        let arguments: Vec<String> = arguments.into_iter().map(Into::into).collect();
        let words: Vec<&str> = arguments.iter().map(String::as_str).collect();
        let args =
            Args::from_args(&["hostd"], &words).map_err(|exit| Error::Usage(exit.output.trim().into()))?;
        let (name, ip, hosts_file) = (args.name(), args.ip.ip, args.hosts_file.clone());

        let (tasks, inbox) = channel::unbounded();
        let (started, start) = channel::bounded(1);
        let thread = std::thread::Builder::new().name("dumbnet-host".into()).spawn(move || {
            let opened = Daemon::for_program(&args, inbox)
                .and_then(|daemon| Ok((Waker::new(daemon.registry(), WAKER)?, daemon)));
            match opened {
                Ok((waker, daemon)) => {
                    let _ = started.send(Ok(waker));
                    daemon.serve().unwrap_or_else(|error| tracing::error!("{error}"));
                }
                Err(error) => drop(started.send(Err(error))),
            }
        })?;
        let waker = Arc::new(start.recv().map_err(io::Error::other)??);
        Ok(Host { name, ip, hosts_file, handle: Handle { tasks, waker }, thread: Some(thread) })
    }

    /// Its name in the lab.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its IPv4 address.
    pub fn ip(&self) -> Ipv4Addr {
        self.ip
    }

    /// The address of the lab's host of that name. An address stands for itself.
    pub fn address_of(&self, name: &str) -> io::Result<IpAddr> {
        let hosts = self.hosts_file.as_ref().map(std::fs::read_to_string).transpose()?.unwrap_or_default();
        let entry = hosts.lines().filter_map(|line| line.split_once(' ')).find(|&(_, host)| host == name);
        let unknown = |_| io::Error::new(ErrorKind::NotFound, format!("the lab has no host called {name:?}"));
        entry.map_or(name, |(address, _)| address).parse().map_err(unknown)
    }

    /// Waits until the host has found its controller. Packets that are sent earlier wait for that too.
    pub fn wait_ready(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.handle.call(timeout, |daemon, _| wait_unless(daemon.agent.is_ready()))
    }

    /// Has `routing` choose the path of every packet that the host sends from now on.
    pub fn set_routing(&self, routing: impl Routing + 'static) -> io::Result<()> {
        let mut routing = Some(routing);
        self.handle.call(None, move |daemon, _| {
            routing.take().into_iter().for_each(|routing| daemon.agent.set_routing(Box::new(routing)));
            Ok(())
        })
    }

    /// The working paths to a host, those in use first. They are fetched if need be.
    pub fn paths(&self, to: impl Into<IpAddr>) -> io::Result<Vec<PathReport>> {
        let (to, mut has_asked) = (to.into(), false);
        self.handle.call(Some(PATH_PATIENCE), move |daemon, now| {
            if !std::mem::replace(&mut has_asked, true) {
                daemon.resolve(now, to);
            }
            daemon.agent.paths(now, to).ok_or_else(|| ErrorKind::WouldBlock.into())
        })
    }

    /// The working links between switches that the host's virtual network may use, as its controller
    /// knows them now.
    pub fn view(&self) -> io::Result<Vec<Link>> {
        let mut has_asked = false;
        self.handle.call(Some(PATH_PATIENCE), move |daemon, now| {
            if !std::mem::replace(&mut has_asked, true) {
                daemon.fetch_whole_view(now);
            }
            wait_unless(!daemon.agent.awaits_whole_view())?;
            Ok(daemon.agent.topology().links().collect())
        })
    }

    /// Serves until the lab ends this program.
    pub fn serve(mut self) {
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = self.handle.call(Some(LINGER), |daemon, _| wait_unless(!daemon.front.is_closing()));
        let _ = self.handle.call(None, |daemon, _| {
            daemon.stop();
            Ok(())
        });
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
