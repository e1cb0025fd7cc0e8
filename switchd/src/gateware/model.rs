//! The pipe to the compiled design. gateware/dumbnet_gateware/model.cpp is its other end, and
//! describes the messages.

use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use dumbnet_stack::drops::Reason;
use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::{Port, SwitchId};

use super::Error;

const ID: u8 = b'I';
const PLUG: u8 = b'P';
const CARRIER: u8 = b'C';
const SPEED: u8 = b'S';
const WAIT: u8 = b'W';
const FRAME: u8 = b'F';
const DROP: u8 = b'D';
const RUN: u8 = b'R';

/// Why a frame went nowhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Dropped {
    /// The design's own reason, by its name.
    Design(&'static str),
    /// The frame came in by a port that the design does not have.
    NoSuchPort,
    /// Frames came faster than the design can be simulated.
    ModelBusy,
}

/// The members of `Drop` in gateware/dumbnet_gateware/wire.py, in the order of their codes.
const REASONS: [&str; 12] = [
    "none",
    "truncated",
    "unknown_ethertype",
    "no_such_port",
    "port_down",
    "out_of_hops",
    "bad_alarm",
    "alarm_rate",
    "runt",
    "too_long",
    "bad_fcs",
    "buffer_full",
];

impl Reason for Dropped {
    fn name(self) -> &'static str {
        match self {
            Dropped::Design(name) => name,
            Dropped::NoSuchPort => "port_not_built",
            Dropped::ModelBusy => "model_busy",
        }
    }
}

pub(super) enum Output<'a> {
    Frame(Port, &'a [u8]),
    Dropped(Dropped),
}

/// Gathers what is to happen at the design's pins, until [`Model::run`] makes it happen.
#[derive(Debug)]
pub(super) struct Model {
    program: PathBuf,
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    pending: Vec<u8>,
}

impl Model {
    /// The program ends when its input does, so it cannot outlive this process.
    pub(super) fn start(program: PathBuf, id: SwitchId) -> Result<Model, Error> {
        let failed = |cause| Error::Model { program: program.clone(), cause };
        let mut child =
            Command::new(&program).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().map_err(failed)?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (input, output) = pipes.ok_or_else(|| failed(io::ErrorKind::BrokenPipe.into()))?;
        let mut model = Model { program, child, input, output: BufReader::new(output), pending: Vec::new() };
        model.tell(ID, 0, &id.get().to_le_bytes());
        model.run(|_| ())?;
        Ok(model)
    }

    pub(super) fn plug(&mut self, port: Port) {
        self.tell(PLUG, port.get(), &[]);
    }

    pub(super) fn set_carrier(&mut self, port: Port, up: bool) {
        self.tell(CARRIER, port.get(), &[up.into()]);
    }

    pub(super) fn set_speed(&mut self, port: Port, speed_kbps: u32) {
        self.tell(SPEED, port.get(), &speed_kbps.to_le_bytes());
    }

    pub(super) fn wait(&mut self, time: Duration) {
        self.tell(WAIT, 0, &u16::try_from(time.as_millis()).unwrap_or(u16::MAX).to_le_bytes());
    }

    pub(super) fn receive(&mut self, port: Port, frame: &[u8]) {
        self.tell(FRAME, port.get(), frame);
    }

    fn tell(&mut self, kind: u8, port: u8, body: &[u8]) {
        let length = u16::try_from(body.len()).unwrap_or(u16::MAX);
        self.pending.extend([kind, port]);
        self.pending.extend(length.to_le_bytes());
        self.pending.extend(&body[..length.into()]);
    }

    /// Runs the design until it is empty.
    pub(super) fn run(&mut self, each: impl FnMut(Output)) -> Result<(), Error> {
        self.tell(RUN, 0, &[]);
        let outcome = self.input.write_all(&self.pending).and_then(|()| self.read_until_empty(each));
        self.pending.clear();
        outcome.map_err(|cause| Error::Model { program: self.program.clone(), cause })
    }

    fn read_until_empty(&mut self, mut each: impl FnMut(Output)) -> io::Result<()> {
        let (mut header, mut body) = ([0; 4], Vec::new());
        loop {
            self.output.read_exact(&mut header)?;
            let [kind, port, low, high] = header;
            body.resize(u16::from_le_bytes([low, high]).into(), 0);
            self.output.read_exact(&mut body)?;
            let output = match (kind, &body[..]) {
                (RUN, _) => return Ok(()),
                (FRAME, frame) => Port::new(port).map(|port| Output::Frame(port, frame)),
                (DROP, &[code]) => {
                    REASONS.get(usize::from(code)).map(|name| Output::Dropped(Dropped::Design(name)))
                }
                _ => None,
            };
            each(output.ok_or(io::ErrorKind::InvalidData)?);
        }
    }
}

impl Drop for Model {
    fn drop(&mut self) {
        // It may have ended already, and there is no one left to tell.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_reasons_have_the_codes_that_the_design_gives_them() {
        let wire = include_str!("source/dumbnet_gateware/wire.py");
        for (code, name) in super::REASONS.iter().enumerate() {
            assert!(wire.contains(&format!("    {} = {code}", name.to_uppercase())), "{name} is not {code}");
        }
    }
}
