//! `node`.

use std::net::Ipv4Addr;

use argh::FromArgs;
use dumbnet_topologies::HostKind;

use super::link::unknown_verb;
use crate::cli::{Command, Context};
use crate::error::{Error, Result};
use crate::launcher::protocol::{NodeChange, Request};
use crate::{console, quantity, ready, setup};

pub(super) const VERBS: [&str; 7] = ["stop", "start", "kill", "pause", "add", "remove", "move"];

/// Stop, start, kill, add, move or remove a node.
#[derive(FromArgs)]
#[argh(
    subcommand,
    name = "node",
    example = "node s1 stop          end it in good order; its cables lose carrier
node s1 kill          end it with SIGKILL
node s1 pause         freeze it; its cables keep their carrier
node s1 start         bring it back from any of these
node s9 add switch    a new switch, to be cabled with `link A B add`
node h9 add host s3   a new host, cabled to s3 or to s3:PORT
node h9 move s4       plug a running host into another switch
node h9 remove        end it, and take its cables out"
)]
pub(crate) struct Node {
    /// the node
    #[argh(positional)]
    name: String,
    /// stop, start, kill, pause, add, remove or move
    #[argh(positional)]
    action: String,
    /// for add: `switch`, or `host` and a switch; for move: a switch
    #[argh(positional)]
    what: Vec<String>,
    /// a new switch's ports; 4 by default, and more as cables need them
    #[argh(option, from_str_fn(port_count))]
    ports: Option<u8>,
    /// a new host's address; the next free one by default
    #[argh(option)]
    ip: Option<Ipv4Addr>,
    /// a new host's front end: stack or tap
    #[argh(option)]
    kind: Option<String>,
}

fn port_count(text: &str) -> Result<u8, String> {
    quantity::within::<1, 250>(text).and_then(|ports| u8::try_from(ports).map_err(|error| error.to_string()))
}

impl Node {
    fn request(&self) -> Result<Request> {
        let name = self.name.clone();
        let what: Vec<&str> = self.what.iter().map(String::as_str).collect();
        let (is_for_switch, is_for_host) = (self.ports.is_some(), self.ip.is_some() || self.kind.is_some());
        let change = match (self.action.as_str(), what.as_slice()) {
            ("add", ["switch"]) if !is_for_host => {
                return Ok(Request::AddSwitch { name, ports: self.ports.unwrap_or(4) });
            }
            ("add", ["host", at]) if !is_for_switch => {
                let kind = self.kind.as_deref().map(setup::host_kind).transpose()?;
                return Ok(Request::AddHost { name, at: at.parse()?, ip: self.ip, kind });
            }
            ("add", _) => {
                return Err(Error::usage(
                    "write `node NAME add switch [--ports N]` or `node NAME add host SWITCH [--ip ADDRESS] [--kind tap]`",
                ));
            }
            _ if is_for_switch || is_for_host => {
                return Err(Error::usage("--ports, --ip and --kind go with `add`"));
            }
            ("move", [to]) => return Ok(Request::MoveHost { host: name.parse()?, to: to.parse()? }),
            ("move", _) => return Err(Error::usage("write `node HOST move SWITCH`")),
            ("start", []) => NodeChange::Start,
            ("stop", []) => NodeChange::Stop,
            ("kill", []) => NodeChange::Kill,
            ("pause", []) => NodeChange::Pause,
            ("remove", []) => NodeChange::Remove,
            (action, _) if VERBS.contains(&action) => {
                return Err(Error::usage(format!("nothing follows `{action}`")));
            }
            (action, _) => return Err(unknown_verb(action, &VERBS)),
        };
        Ok(Request::ChangeNode { name, change })
    }
}

impl Command for Node {
    fn check(&self) -> Result<()> {
        self.request().map(drop)
    }

    fn run(self, context: &Context) -> Result<()> {
        let (mut lab, request) = (context.lab()?, self.request()?);
        if let Request::AddHost { kind: Some(HostKind::Tap), .. } = request {
            dumbnet_hostd::tap::check().map_err(Error::failed)?;
        }
        lab.ask::<()>(&request)?;
        if matches!(request, Request::AddHost { .. } | Request::ChangeNode { change: NodeChange::Start, .. })
        {
            lab.refresh()?;
            if let Ok(host) = lab.host(&self.name)
                && !ready::wait_for_host(&lab, host)
            {
                console::warning(format_args!("{} runs, but has not found a controller yet", self.name));
            }
        }
        Ok(())
    }
}
