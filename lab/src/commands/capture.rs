//! `capture`.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::Duration;

use argh::FromArgs;
use dumbnet_stack::link::Captured;
use dumbnet_stack::wire::Port;
use dumbnet_stack::{node, operator};

use crate::cli::{Command, Context};
use crate::console::{self, some_of};
use crate::error::{Error, OrFail, Result};
use crate::names::{self, Place, end_name};
use crate::{process, quantity};

/// Write the frames on one cable, both ways, as pcapng. Ends with Ctrl-C or --time.
#[derive(FromArgs)]
#[argh(subcommand, name = "capture", example = "dumbnet capture s1 s3 -w - | wireshark -k -i -")]
pub(crate) struct Capture {
    /// the node at which to capture, or NODE:PORT to pick one of parallel cables
    #[argh(positional)]
    a: Place,
    /// the node at the other end
    #[argh(positional)]
    b: Place,
    /// the file, or - for standard output
    #[argh(option, short = 'w')]
    write: PathBuf,
    /// stop after so many seconds
    #[argh(option, from_str_fn(quantity::period))]
    time: Option<Duration>,
    /// leave out probes, alarms and other control traffic
    #[argh(switch)]
    no_control: bool,
}

impl Capture {
    fn open(&self) -> Result<File> {
        if self.write.as_os_str() != "-" {
            return File::create(&self.write)
                .map_err(|cause| Error::usage(format!("cannot write {}: {cause}", self.write.display())));
        }
        if io::stdout().is_terminal() {
            return Err(Error::usage(
                "pcapng is not for a terminal: give -w a file, or add `| wireshark -k -i -`",
            ));
        }
        io::stdout().as_fd().try_clone_to_owned().map(File::from).or_cannot("use standard output")
    }
}

impl Command for Capture {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let topology = lab.topology();
        let cable = match names::find_cables(topology, &self.a, &self.b)?[..] {
            [cable] => cable,
            ref parallel => {
                let ends = some_of(parallel.iter().map(|side| end_name(topology, side.end(topology))));
                return Err(Error::usage(format!(
                    "several cables join {} and {}; pick one of {ends}",
                    self.a, self.b
                )));
            }
        };
        let end = if lab.is_awake(cable.end(topology).node) { cable } else { cable.far() }.end(topology);
        let (mut client, port) = (lab.dial(end.node)?, Port::try_from(end.port).map_err(Error::usage)?);
        let (file, interruptions) = (self.open()?, process::interruptions().or_cannot("receive signals")?);
        let seconds = self.time.map(|time| time.as_secs_f64());
        let request = node::Command::Capture { port, seconds, no_control: self.no_control };
        let state = lab.now.node(end.node);
        let sent = match &lab.now.cluster {
            Some(cluster) => {
                let copy = file.try_clone().or_cannot("pass the file on")?;
                // That client's only reply has no number.
                cluster
                    .capture((state.machine, state.number), request, copy)
                    .map(|it| client = it)
                    .map(|()| 0)
            }
            None => client.send(&request, &[file.as_fd()]),
        };
        let seq = sent.map_err(|error| lab.blame(end.node, error))?;
        console::note(format_args!("capturing at {}", end_name(topology, end)));

        client.set_timeout(Some(Duration::from_millis(50)));
        let mut signals = 0;
        let captured: Captured = loop {
            match client.reply_to(seq) {
                Err(operator::Error::Timeout) if interruptions.try_recv().is_ok() => {
                    signals += 1;
                    if signals > 1 || client.send(&node::Command::StopCapture { port }, &[]).is_err() {
                        return Err(Error::failed("the capture was cut short"));
                    }
                }
                Err(operator::Error::Timeout) => {}
                Err(_) if has_no_reader(&file) => return Ok(()),
                reply => break reply.map_err(|error| lab.blame(end.node, error))?,
            }
        };
        console::note(format_args!("frames captured: {}", captured.frames));
        if captured.missed > 0 {
            console::warning(format_args!("{} more came faster than they could be written", captured.missed));
        }
        Ok(())
    }
}

/// Closing Wireshark is a way to end a capture, and no failure.
fn has_no_reader(file: &File) -> bool {
    use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
    let mut pipe = [PollFd::new(file.as_fd(), PollFlags::empty())];
    poll(&mut pipe, PollTimeout::ZERO).is_ok_and(|ready| ready > 0)
}
