//! What crosses a test's control connection.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Error;
use crate::front::{Socket, Sockets, ready};

/// Names a test: 36 characters and a zero.
pub(super) type Cookie = [u8; 37];

/// Results for 128 streams take about 20 KiB, and a server may add its output.
const MAX_JSON_LEN: usize = 1 << 20;

/// A step of the test, sent as one byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct State(pub(super) u8);

impl State {
    pub(super) const TEST_START: State = State(1);
    pub(super) const TEST_RUNNING: State = State(2);
    pub(super) const TEST_END: State = State(4);
    pub(super) const PARAM_EXCHANGE: State = State(9);
    pub(super) const CREATE_STREAMS: State = State(10);
    pub(super) const SERVER_TERMINATE: State = State(11);
    pub(super) const CLIENT_TERMINATE: State = State(12);
    pub(super) const EXCHANGE_RESULTS: State = State(13);
    pub(super) const DISPLAY_RESULTS: State = State(14);
    pub(super) const IPERF_DONE: State = State(16);
    pub(super) const SERVER_ERROR: State = State(0xFE);
    pub(super) const ACCESS_DENIED: State = State(0xFF);

    /// What it means to get this state where another was due.
    pub(super) fn unexpected(self) -> Error {
        match self {
            State::ACCESS_DENIED => Error::Busy,
            State::SERVER_TERMINATE | State::CLIENT_TERMINATE | State::SERVER_ERROR => Error::Terminated,
            State(other) => Error::Protocol(format!("state {other} is out of place")),
        }
    }
}

/// iperf3 takes a flag as set if it is there at all.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The client's wishes, under iperf3's names.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Parameters {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) tcp: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) udp: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) reverse: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) bidirectional: bool,
    /// Seconds at the start that do not count.
    pub(super) omit: f64,
    /// Seconds, or 0 for a test that ends by `num`, by `blockcount` or by hand.
    pub(super) time: f64,
    pub(super) num: f64,
    pub(super) blockcount: f64,
    pub(super) parallel: usize,
    pub(super) len: usize,
    /// Bits a second for each stream, or 0 for no limit.
    pub(super) bandwidth: f64,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) udp_counters_64bit: u8,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Results {
    pub(super) cpu_util_total: f64,
    pub(super) cpu_util_user: f64,
    pub(super) cpu_util_system: f64,
    pub(super) sender_has_retransmits: f64,
    pub(super) streams: Vec<StreamResults>,
}

/// The counts are floating-point because iperf3 writes large ones with exponents.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct StreamResults {
    pub(super) id: usize,
    pub(super) bytes: f64,
    pub(super) retransmits: f64,
    /// In seconds.
    pub(super) jitter: f64,
    /// Datagrams lost.
    pub(super) errors: f64,
    pub(super) packets: f64,
    pub(super) start_time: f64,
    pub(super) end_time: f64,
}

/// A TCP connection that is read in whole pieces and never further, and written through a buffer.
#[derive(Debug)]
pub(super) struct Channel {
    pub(super) socket: Socket,
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Channel {
    pub(super) fn new(socket: Socket) -> Channel {
        Channel { socket, input: Vec::new(), output: Vec::new() }
    }

    pub(super) fn send(&mut self, bytes: &[u8]) {
        self.output.extend_from_slice(bytes);
    }

    pub(super) fn send_state(&mut self, state: State) {
        self.send(&[state.0]);
    }

    pub(super) fn send_json(&mut self, value: &impl Serialize) {
        let json = serde_json::to_vec(value).unwrap_or_default();
        self.send(&u32::try_from(json.len()).unwrap_or(u32::MAX).to_be_bytes());
        self.send(&json);
    }

    /// Returns whether all is written.
    pub(super) fn flush(&mut self, sockets: &mut dyn Sockets) -> Result<bool, Error> {
        while !self.output.is_empty() {
            let Some(written) = ready(sockets.write(self.socket, &self.output))? else { return Ok(false) };
            self.output.drain(..written);
        }
        Ok(true)
    }

    /// Returns whether the input has reached `length` bytes.
    fn fill(&mut self, sockets: &mut dyn Sockets, length: usize) -> Result<bool, Error> {
        while self.input.len() < length {
            let mut buffer = [0; 1024];
            let wanted = buffer.len().min(length - self.input.len());
            match ready(sockets.read(self.socket, &mut buffer[..wanted]))? {
                None => return Ok(false),
                Some(0) => return Err(Error::Closed),
                Some(read) => self.input.extend_from_slice(&buffer[..read]),
            }
        }
        Ok(true)
    }

    pub(super) fn receive<const N: usize>(
        &mut self,
        sockets: &mut dyn Sockets,
    ) -> Result<Option<[u8; N]>, Error> {
        Ok(if self.fill(sockets, N)? { std::mem::take(&mut self.input).try_into().ok() } else { None })
    }

    pub(super) fn receive_state(&mut self, sockets: &mut dyn Sockets) -> Result<Option<State>, Error> {
        Ok(self.receive(sockets)?.map(|[byte]| State(byte)))
    }

    pub(super) fn receive_json<T: DeserializeOwned>(
        &mut self,
        sockets: &mut dyn Sockets,
    ) -> Result<Option<T>, Error> {
        self.fill(sockets, 4)?;
        let Some(length) = self.input.first_chunk().map(|&length| u32::from_be_bytes(length) as usize) else {
            return Ok(None);
        };
        if length > MAX_JSON_LEN {
            return Err(Error::Protocol(format!("it announces {length} bytes of JSON")));
        }
        if !self.fill(sockets, 4 + length)? {
            return Ok(None);
        }
        let json = std::mem::take(&mut self.input);
        serde_json::from_slice(&json[4..]).map(Some).map_err(|error| Error::Protocol(error.to_string()))
    }
}
