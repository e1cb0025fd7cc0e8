//! `send`: one frame, with tags written by hand.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use argh::FromArgs;
use dumbnet_stack::link::{self, Transport};
use dumbnet_stack::node;
use dumbnet_stack::wire::{EtherType, MAX_FRAME_LEN, MIN_FRAME_LEN, Port, Stamp, Tag};
use dumbnet_topologies::Node;
use serde_json::json;

use super::paths::{print_stamps, spaced, stamps_json};
use crate::cli::{Command, Context};
use crate::console::{self, say};
use crate::error::{Error, OrFail, Result};
use crate::lab::Lab;
use crate::names::{Names, Place, end_name};
use crate::{process, quantity};

/// No host has these addresses, so only `send` takes the frame for its own.
const ADDRESSES: [u8; 12] = [0x06, 0, 0, 0, 0, 0x02, 0x06, 0, 0, 0, 0, 0x01];
/// Long enough that nothing on the way has to pad the frame behind a stamp.
const PAYLOAD: [u8; MIN_FRAME_LEN] = [b'.'; MIN_FRAME_LEN];
const MAX_TAGS: usize = 256;

/// Send one frame with tags of your own into a free port, and show what comes back. Fails if nothing does.
#[derive(FromArgs)]
#[argh(subcommand, name = "send", example = "send s1:4 2 0 bounce 4    who is behind port 2 of s1?")]
pub(crate) struct Send {
    /// a switch's port that has no cable, as SWITCH:PORT
    #[argh(positional)]
    at: Place,
    /// each a port, 0 for a stamp, or `bounce`; the end marker is added for you
    #[argh(positional, from_str_fn(tag))]
    tags: Vec<u8>,
    /// how long to wait; 2 seconds by default
    #[argh(option, default = "Duration::from_secs(2)", from_str_fn(quantity::period))]
    timeout: Duration,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

fn tag(text: &str) -> Result<u8, String> {
    match (text, text.strip_prefix("0x")) {
        ("stamp", _) => Ok(Tag::Stamp.to_byte()),
        ("bounce", _) => Ok(Tag::Bounce.to_byte()),
        (_, Some(hex)) => u8::from_str_radix(hex, 16),
        (_, None) => text.parse(),
    }
    .map_err(|_| "a tag is a port from 1 to 250, 0 or `stamp`, `bounce`, or any byte such as 0xfe".to_owned())
}

/// What came back: the tags that were left, and the stamps that were added.
fn read_answer(frame: &[u8]) -> Option<(&[u8], Vec<Stamp>)> {
    let rest = frame.strip_prefix(&ADDRESSES)?.strip_prefix(&EtherType::TAGS.0.to_be_bytes())?;
    let (tags, rest) = rest.split_at(rest.windows(1 + PAYLOAD.len()).position(is_end)?);
    let (stamps, _) = rest[1 + PAYLOAD.len()..].as_chunks();
    Some((tags, stamps.iter().map(Stamp::parse).collect()))
}

/// Whether these bytes are the end marker and the payload.
fn is_end(window: &[u8]) -> bool {
    window.split_first() == Some((&Tag::End.to_byte(), &PAYLOAD))
}

impl Send {
    /// Plugs a cable into the port for as long as it takes, and gives the frame that comes back on it.
    fn exchange(&self, lab: &Lab, switch: Node, port: Port, frame: &[u8]) -> Result<Option<Vec<u8>>> {
        let [theirs, ours] = link::cable(Transport::Udp).map_err(Error::failed)?;
        let socket = ours.duplicate().ok().and_then(|mut descriptors| descriptors.pop()).map(UdpSocket::from);
        let socket = socket.ok_or(Error::failed("cannot make a cable"))?;
        socket.set_read_timeout(Some(Duration::from_millis(20))).or_cannot("make a cable")?;
        let (mut line, interruptions) =
            (lab.dial(switch)?, process::interruptions().or_cannot("receive signals")?);
        let plug = node::Command::AddPort { spec: theirs.spec(port) };
        line.call_with::<()>(&plug, &theirs.descriptors()).map_err(|error| lab.blame(switch, error))?;

        let (deadline, mut buffer, mut answer) =
            (Instant::now() + self.timeout + lab.slack(), vec![0; MAX_FRAME_LEN], None);
        let sent = socket.send(frame);
        while sent.is_ok() && answer.is_none() && interruptions.is_empty() && Instant::now() < deadline {
            // Alarms and controllers' probes come out of the port too.
            let arrived = socket.recv(&mut buffer).ok().map(|length| &buffer[..length]);
            answer = arrived.filter(|frame| read_answer(frame).is_some()).map(<[u8]>::to_vec);
        }
        line.call::<()>(&node::Command::RemovePort { port }).map_err(|error| lab.blame(switch, error))?;
        sent.or_cannot("send the frame").map(|_| answer)
    }
}

impl Command for Send {
    fn check(&self) -> Result<()> {
        if self.tags.len() > MAX_TAGS {
            Err(Error::usage(format!("a frame here has at most {MAX_TAGS} tags")))
        } else {
            Ok(())
        }
    }

    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let end = lab.now.plan.free_port(lab.node(&self.at.node)?, self.at.port, None)?;
        let at = end_name(lab.topology(), end);
        if !matches!(end.node, Node::Switch(index) if end.port <= lab.topology().switches[index].ports) {
            return Err(Error::usage(format!(
                "{at} is not a spare port of a switch; --ports gives a lab's switches more"
            )));
        }
        let head =
            [&ADDRESSES[..], &EtherType::TAGS.0.to_be_bytes(), &self.tags, &[Tag::End.to_byte()]].concat();
        let port = Port::try_from(end.port).map_err(Error::usage)?;
        let frame = self.exchange(&lab, end.node, port, &[&head[..], &PAYLOAD].concat())?;
        let (answer, names) = (frame.as_deref().and_then(read_answer), Names::of_lab(&lab.now.plan));
        if self.json {
            let (tags, stamps) = answer.clone().unwrap_or_default();
            console::json(
                &json!({"returned": answer.is_some(), "tags_left": tags, "stamps": stamps_json(&names, &stamps)}),
            )?;
        } else {
            let hex: Vec<String> = head[ADDRESSES.len()..].iter().map(|byte| format!("{byte:02x}")).collect();
            say!("sent into {at}: addresses | {} | {} | payload", hex[..2].concat(), hex[2..].join(" "));
            match &answer {
                Some(([], _)) => say!("it came back with no tag left"),
                Some((tags, _)) => say!("it came back with tags left: {}", spaced(tags)),
                None => say!("nothing came back; `stats` counts each drop by its reason"),
            }
            answer
                .iter()
                .filter(|(_, stamps)| !stamps.is_empty())
                .for_each(|(_, stamps)| print_stamps(&names, stamps));
        }
        answer.map(drop).ok_or(Error::Status(1))
    }
}
