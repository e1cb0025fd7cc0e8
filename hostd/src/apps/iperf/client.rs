//! The client's side of a test.

use std::net::SocketAddr;

use dumbnet_stack::time::{Duration, Instant, earliest};

use super::control::{Channel, Cookie, Parameters, Results, State};
use super::streams::{MIN_DATAGRAM_LEN, Streams, UDP_GREETING, seconds};
use super::{Error, MAX_STREAMS, PATIENCE};
use crate::apps::{self, check, check_destination};
use crate::front::{Socket, Sockets, ready};
use crate::operator::{Iperf, IperfReport};
use crate::packet::{IPV4_HEADER_LEN, IPV6_HEADER_LEN, MAX_DATAGRAM_LEN, UDP_HEADER_LEN};

const DEFAULT_UDP_RATE: u64 = 1 << 20;
const GREET_AGAIN: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(crate) struct Client {
    server: SocketAddr,
    cookie: Cookie,
    control: Channel,
    streams: Streams,
    duration: Duration,
    phase: Phase,
    /// The stream being opened. They are opened in turn, because iperf3's server numbers them as they come.
    opening: Option<Opening>,
    /// When a running test ends, or else when the server has been silent for too long.
    expiry: Instant,
    theirs: Results,
    datagram: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Awaiting(State),
    Running,
    AwaitingResults,
    Done,
}

#[derive(Debug)]
enum Opening {
    Tcp(Channel),
    Udp { socket: Socket, greet_at: Instant },
}

impl Client {
    pub(crate) fn new(test: &Iperf, now: Instant, sockets: &mut dyn Sockets) -> Result<Client, apps::Error> {
        check_destination(test.to)?;
        check("port", test.port.into(), 1.0..=65_535.0)?;
        check("seconds", test.seconds, 0.001..=86_400.0)?;
        check("parallel", test.parallel as f64, 1.0..=MAX_STREAMS as f64)?;
        let full_datagram = sockets.mtu()
            - UDP_HEADER_LEN
            - if test.to.is_ipv4() { IPV4_HEADER_LEN } else { IPV6_HEADER_LEN };
        let length = test.length.unwrap_or(if test.udp { full_datagram } else { 128 << 10 });
        let lengths =
            if test.udp { MIN_DATAGRAM_LEN as f64..=MAX_DATAGRAM_LEN as f64 } else { 1.0..=1_048_576.0 };
        check("length", length as f64, lengths)?;
        let parameters = Parameters {
            tcp: !test.udp,
            udp: test.udp,
            reverse: test.reverse,
            time: test.seconds.ceil(),
            parallel: test.parallel,
            len: length,
            bandwidth: test.bits_per_second.unwrap_or(if test.udp { DEFAULT_UDP_RATE } else { 0 }) as f64,
            ..Parameters::default()
        };

        let server = SocketAddr::new(test.to, test.port);
        let failed = |error| apps::Error::Iperf { server, source: Error::Io(error) };
        let mut control = Channel::new(sockets.connect(server).map_err(failed)?);
        // It only has to differ from the cookies of the server's other tests.
        let text =
            format!("dumbnet{:024x}{:05}", now.as_nanos(), sockets.local_port(control.socket).unwrap_or(0));
        let mut cookie: Cookie = [0; _];
        cookie.iter_mut().zip(text.bytes()).for_each(|(place, byte)| *place = byte);
        control.send(&cookie);
        Ok(Client {
            server,
            cookie,
            control,
            streams: Streams::new(parameters),
            duration: seconds(test.seconds),
            phase: Phase::Awaiting(State::PARAM_EXCHANGE),
            opening: None,
            expiry: now + PATIENCE,
            theirs: Results::default(),
            datagram: vec![0; if test.udp { length } else { 0 }],
        })
    }

    /// Gives the report once the test is over.
    pub(crate) fn poll(
        &mut self,
        now: Instant,
        sockets: &mut dyn Sockets,
    ) -> Result<Option<IperfReport>, apps::Error> {
        match self.advance(now, sockets) {
            Ok(is_over) => Ok(is_over.then(|| self.report())),
            Err(source) => Err(apps::Error::Iperf { server: self.server, source }),
        }
    }

    fn advance(&mut self, now: Instant, sockets: &mut dyn Sockets) -> Result<bool, Error> {
        while self.step(now, sockets)? {}
        if self.phase == Phase::Awaiting(State::TEST_START) {
            self.open_streams(now, sockets)?;
        }
        if self.streams.parameters.udp {
            for socket in self.streams.sockets() {
                while let Ok((length, from)) = sockets.recv_from(socket, &mut self.datagram) {
                    self.streams.on_datagram(now, socket, from, &self.datagram[..length]);
                }
            }
        }
        if now >= self.expiry {
            if self.phase != Phase::Running {
                return Err(Error::Silent);
            }
            self.streams.stop(now);
            self.control.send_state(State::TEST_END);
            self.enter(Phase::Awaiting(State::EXCHANGE_RESULTS), now);
        }
        self.streams.pump(now, sockets);
        Ok(self.control.flush(sockets)? && self.phase == Phase::Done)
    }

    fn enter(&mut self, phase: Phase, now: Instant) {
        self.phase = phase;
        self.expiry = now + if phase == Phase::Running { self.duration } else { PATIENCE };
    }

    /// Acts on the server's next word. Returns whether there was one.
    fn step(&mut self, now: Instant, sockets: &mut dyn Sockets) -> Result<bool, Error> {
        let next = match self.phase {
            Phase::Done => return Ok(false),
            Phase::AwaitingResults => {
                let Some(theirs) = self.control.receive_json(sockets)? else { return Ok(false) };
                self.theirs = theirs;
                Phase::Awaiting(State::DISPLAY_RESULTS)
            }
            phase => match self.control.receive_state(sockets)? {
                None => return Ok(false),
                Some(state) if phase != Phase::Awaiting(state) => return Err(state.unexpected()),
                Some(State::PARAM_EXCHANGE) => {
                    self.control.send_json(&self.streams.parameters);
                    Phase::Awaiting(State::CREATE_STREAMS)
                }
                Some(State::CREATE_STREAMS) => Phase::Awaiting(State::TEST_START),
                Some(State::TEST_START) => {
                    // The server has them all, even if its answer to the last greeting is lost or late.
                    if let Some(Opening::Udp { socket, .. }) =
                        self.opening.take_if(|opening| matches!(opening, Opening::Udp { .. }))
                    {
                        self.streams.add(socket, Some(self.server), true);
                    }
                    Phase::Awaiting(State::TEST_RUNNING)
                }
                Some(State::TEST_RUNNING) => {
                    self.streams.start(now);
                    Phase::Running
                }
                Some(State::EXCHANGE_RESULTS) => {
                    self.control.send_json(&self.streams.results());
                    Phase::AwaitingResults
                }
                Some(_display_results) => {
                    self.control.send_state(State::IPERF_DONE);
                    Phase::Done
                }
            },
        };
        self.enter(next, now);
        Ok(true)
    }

    fn open_streams(&mut self, now: Instant, sockets: &mut dyn Sockets) -> Result<(), Error> {
        while !self.streams.is_complete() {
            match &mut self.opening {
                None if self.streams.parameters.udp => {
                    self.opening = Some(Opening::Udp { socket: sockets.bind(0)?, greet_at: now });
                    continue;
                }
                None => {
                    let mut channel = Channel::new(sockets.connect(self.server)?);
                    channel.send(&self.cookie);
                    self.opening = Some(Opening::Tcp(channel));
                    continue;
                }
                Some(Opening::Tcp(channel)) => {
                    if !channel.flush(sockets)? {
                        break;
                    }
                    self.streams.add(channel.socket, None, true);
                }
                Some(Opening::Udp { socket, greet_at }) => {
                    if ready(sockets.recv_from(*socket, &mut [0; 4]))?.is_none() {
                        if now >= *greet_at {
                            ready(sockets.send_to(*socket, &UDP_GREETING, self.server))?;
                            *greet_at = now + GREET_AGAIN;
                        }
                        break;
                    }
                    self.streams.add(*socket, Some(self.server), true);
                }
            }
            self.opening = None;
            self.expiry = now + PATIENCE;
        }
        Ok(())
    }

    #[allow(clippy::cast_possible_truncation, reason = "counts that have crossed as floating-point numbers")]
    fn report(&self) -> IperfReport {
        let ours = self.streams.results().streams;
        let received = if self.streams.parameters.reverse { &ours } else { &self.theirs.streams };
        let mut report = IperfReport::default();
        for stream in received {
            report.bytes = report.bytes.saturating_add(stream.bytes as u64);
            report.packets = report.packets.saturating_add(stream.packets as u64);
            report.lost = report.lost.saturating_add(stream.errors as u64);
            report.jitter_ms += 1000.0 * stream.jitter / received.len() as f64;
            report.seconds = report.seconds.max(stream.end_time - stream.start_time);
        }
        if report.seconds <= 0.0 {
            // Servers before iperf 3.2 give no times.
            report.seconds = self.duration.as_secs_f64();
        }
        report.bits_per_second = report.bytes as f64 * 8.0 / report.seconds;
        report
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let greeting =
            if let Some(Opening::Udp { greet_at, .. }) = self.opening { Some(greet_at) } else { None };
        earliest([Some(self.expiry), self.streams.deadline(), greeting])
    }

    pub(crate) fn close(&mut self, sockets: &mut dyn Sockets) {
        let opening = self
            .opening
            .take()
            .map(|(Opening::Tcp(Channel { socket, .. }) | Opening::Udp { socket, .. })| socket);
        for socket in self.streams.sockets().chain(opening) {
            if self.streams.parameters.udp { sockets.close(socket) } else { sockets.abort(socket) }
        }
        sockets.close(self.control.socket);
    }
}
