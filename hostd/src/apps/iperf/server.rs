//! The server's side. It runs several tests at once, so a client that vanishes never blocks the next.

use std::io;
use std::net::{IpAddr, SocketAddr};

use dumbnet_stack::time::{Instant, earliest};

use super::control::{Channel, Cookie, Parameters, Results, State};
use super::streams::{Streams, UDP_ANSWER, UDP_GREETING, seconds};
use super::{Error, MAX_STREAMS, PATIENCE};
use crate::front::{Socket, Sockets};
use crate::packet::MAX_DATAGRAM_LEN;

const MAX_TESTS: usize = 128;
const MAX_NEWCOMERS: usize = 256;
const DATAGRAMS_PER_TURN: usize = 4096;

/// iperf3's codes for a refusal, which its client turns into a message.
const TOO_MANY_STREAMS: u32 = 6;
const UNKNOWN_PROTOCOL: u32 = 131;

#[derive(Debug)]
pub(crate) struct Server {
    listener: Socket,
    pub(crate) port: u16,
    /// Open only while a UDP test needs it.
    udp: Option<(Socket, Vec<u8>)>,
    has_more_datagrams: bool,
    /// Connections whose cookies have yet to tell what they are. Oldest first.
    newcomers: Vec<(Channel, IpAddr, Instant)>,
    tests: Vec<Test>,
}

#[derive(Debug)]
struct Test {
    cookie: Cookie,
    client: IpAddr,
    control: Channel,
    streams: Streams,
    phase: Phase,
    /// None while a test of no set length runs: it ends with its control connection.
    expiry: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    AwaitingParameters,
    AwaitingStreams,
    Running,
    AwaitingResults,
    AwaitingGoodbye,
}

impl Server {
    pub(crate) fn new(port: u16, sockets: &mut dyn Sockets) -> io::Result<Server> {
        let listener = sockets.listen(port)?;
        let port = sockets.local_port(listener)?;
        Ok(Server {
            listener,
            port,
            udp: None,
            has_more_datagrams: false,
            newcomers: Vec::new(),
            tests: Vec::new(),
        })
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.newcomers.is_empty() && self.tests.is_empty()
    }

    pub(crate) fn poll(&mut self, now: Instant, sockets: &mut dyn Sockets) {
        while let Ok((socket, peer)) = sockets.accept(self.listener) {
            if self.newcomers.len() == MAX_NEWCOMERS {
                sockets.abort(self.newcomers.remove(0).0.socket);
            }
            self.newcomers.push((Channel::new(socket), peer.ip(), now + PATIENCE));
        }
        for (mut channel, peer, expiry) in std::mem::take(&mut self.newcomers) {
            match channel.receive(sockets) {
                Ok(Some(cookie)) => self.place(channel, cookie, peer, now, sockets),
                Ok(None) if now < expiry => self.newcomers.push((channel, peer, expiry)),
                _ => sockets.abort(channel.socket),
            }
        }
        self.receive_datagrams(now, sockets);
        self.tests.retain_mut(|test| {
            let goes_on = test.advance(now, sockets).is_ok();
            if !goes_on {
                test.close(sockets);
            }
            goes_on
        });
        // The socket is bound in the same turn as the client is told to greet it, and so ahead of any greeting.
        if self.tests.iter().any(|test| test.streams.parameters.udp) {
            self.udp =
                self.udp.take().or_else(|| Some((sockets.bind(self.port).ok()?, vec![0; MAX_DATAGRAM_LEN])));
        } else if let Some((socket, _)) = self.udp.take() {
            sockets.close(socket);
        }
    }

    /// Makes a connection a stream of the test that its cookie names, or else the start of a new test.
    fn place(
        &mut self,
        mut control: Channel,
        cookie: Cookie,
        client: IpAddr,
        now: Instant,
        sockets: &mut dyn Sockets,
    ) {
        let has_room = self.tests.len() < MAX_TESTS;
        match self.tests.iter_mut().find(|test| test.cookie == cookie && test.client == client) {
            Some(test) if test.wants_stream(false) => test.streams.add(control.socket, None, false),
            None if has_room => {
                control.send_state(State::PARAM_EXCHANGE);
                let (streams, phase) = (Streams::new(Parameters::default()), Phase::AwaitingParameters);
                self.tests.push(Test {
                    cookie,
                    client,
                    control,
                    streams,
                    phase,
                    expiry: Some(now + PATIENCE),
                });
            }
            _ => {
                let _ = sockets.write(control.socket, &[State::ACCESS_DENIED.0]);
                sockets.close(control.socket);
            }
        }
    }

    fn receive_datagrams(&mut self, now: Instant, sockets: &mut dyn Sockets) {
        self.has_more_datagrams = false;
        let Some((socket, buffer)) = &mut self.udp else { return };
        for _ in 0..DATAGRAMS_PER_TURN {
            let Ok((length, from)) = sockets.recv_from(*socket, buffer) else { return };
            let is_known = self
                .tests
                .iter_mut()
                .any(|test| test.streams.on_datagram(now, *socket, from, &buffer[..length]));
            // The greeting's value has changed between versions, but not its length.
            if length == UDP_GREETING.len() && (is_known || adopt(&mut self.tests, *socket, from)) {
                let _ = sockets.send_to(*socket, &UDP_ANSWER, from);
            }
        }
        self.has_more_datagrams = true;
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let tests = self.tests.iter().flat_map(|test| [test.expiry, test.streams.deadline()]);
        let newcomer = self.newcomers.first().map(|&(_, _, expiry)| expiry);
        earliest(tests.chain([newcomer, self.has_more_datagrams.then_some(Instant::ZERO)]))
    }

    /// For a server that [is idle](Server::is_idle).
    pub(crate) fn close(self, sockets: &mut dyn Sockets) {
        sockets.close(self.listener);
    }
}

/// A greeting has no cookie, so it goes to the latest test of its host that lacks a stream.
fn adopt(tests: &mut [Test], socket: Socket, from: SocketAddr) -> bool {
    let test = tests.iter_mut().rfind(|test| test.client == from.ip() && test.wants_stream(true));
    test.map(|test| test.streams.add(socket, Some(from), false)).is_some()
}

impl Test {
    fn wants_stream(&self, udp: bool) -> bool {
        self.phase == Phase::AwaitingStreams
            && self.streams.parameters.udp == udp
            && !self.streams.is_complete()
    }

    /// Every end, the good one too, is an error: a server has nobody to report to.
    fn advance(&mut self, now: Instant, sockets: &mut dyn Sockets) -> Result<(), Error> {
        self.streams.pump(now, sockets);
        while let Some(phase) = self.step(now, sockets)? {
            let Parameters { time, omit, .. } = self.streams.parameters;
            self.phase = phase;
            self.expiry = match phase {
                Phase::Running => (time > 0.0).then(|| now + seconds(time + omit) + PATIENCE),
                _ => Some(now + PATIENCE),
            };
            self.control.flush(sockets)?;
            self.streams.pump(now, sockets);
        }
        self.control.flush(sockets)?;
        if self.expiry.is_some_and(|expiry| now >= expiry) { Err(Error::Silent) } else { Ok(()) }
    }

    /// The next phase, if the client has done what this one waits for.
    fn step(&mut self, now: Instant, sockets: &mut dyn Sockets) -> Result<Option<Phase>, Error> {
        let (state, next) = match self.phase {
            Phase::AwaitingParameters => {
                let Some(parameters) = self.control.receive_json::<Parameters>(sockets)? else {
                    return Ok(None);
                };
                if let Some(code) = refusal(&parameters) {
                    self.control.send_state(State::SERVER_ERROR);
                    self.control.send([code, 0].map(u32::to_be_bytes).as_flattened());
                    return Ok(Some(Phase::AwaitingGoodbye));
                }
                self.streams = Streams::new(parameters);
                (State::CREATE_STREAMS, Phase::AwaitingStreams)
            }
            Phase::AwaitingStreams if self.streams.is_complete() => {
                self.streams.start(now);
                self.control.send_state(State::TEST_START);
                (State::TEST_RUNNING, Phase::Running)
            }
            Phase::AwaitingResults => {
                let Some(Results { .. }) = self.control.receive_json(sockets)? else { return Ok(None) };
                self.control.send_json(&self.streams.results());
                (State::DISPLAY_RESULTS, Phase::AwaitingGoodbye)
            }
            phase => match self.control.receive_state(sockets)? {
                None => return Ok(None),
                Some(State::TEST_END) if phase == Phase::Running => {
                    self.streams.stop(now);
                    self.streams.finish(sockets);
                    (State::EXCHANGE_RESULTS, Phase::AwaitingResults)
                }
                Some(State::IPERF_DONE) => return Err(Error::Closed),
                Some(other) => return Err(other.unexpected()),
            },
        };
        self.control.send_state(state);
        Ok(Some(next))
    }

    fn close(&mut self, sockets: &mut dyn Sockets) {
        if !self.streams.parameters.udp {
            self.streams.sockets().for_each(|stream| sockets.abort(stream));
        }
        sockets.close(self.control.socket);
    }
}

fn refusal(parameters: &Parameters) -> Option<u32> {
    if parameters.tcp == parameters.udp {
        Some(UNKNOWN_PROTOCOL)
    } else {
        (!(1..=MAX_STREAMS).contains(&parameters.parallel)).then_some(TOO_MANY_STREAMS)
    }
}
