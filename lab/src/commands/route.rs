//! `route`. Names become tags here, as a user with a map would work them out. Only the sending
//! host judges the route, by what the fabric has told it.

use argh::FromArgs;
use dumbnet_hostd::agent::routing::Broken;
use dumbnet_hostd::operator::Request;
use dumbnet_stack::wire::Port;
use dumbnet_topologies::{Node, Topology};
use serde_json::json;

use super::paths::{another, spaced};
use crate::cli::{Command, Context};
use crate::console::{self, say};
use crate::error::{Error, Result};
use crate::lab::Lab;
use crate::names::{self, Names, Place};

/// Pin the path from one host to another. Packets take it whenever it works.
#[derive(FromArgs)]
#[argh(subcommand, name = "route")]
#[argh(example = "{command_name} h1 h2 s1 s3 s2", example = "{command_name} h1 h2 --tags 3,2,1")]
pub(crate) struct Route {
    /// the host that sends
    #[argh(positional)]
    from: String,
    /// a host, or an address
    #[argh(positional)]
    to: String,
    /// each switch on the way; SWITCH:PORT names the way out of it
    #[argh(positional)]
    switch: Vec<Place>,
    /// the path as the port out of each switch, such as 3,2,1
    #[argh(option, from_str_fn(tags))]
    tags: Option<Vec<Port>>,
    /// the sender's own port, if it has several
    #[argh(option)]
    port: Option<Port>,
    /// take the pin out, and leave the choice to the host again
    #[argh(switch)]
    clear: bool,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

fn tags(text: &str) -> Result<Vec<Port>, String> {
    let words = text.split([',', ' ']).filter(|word| !word.is_empty());
    words.map(|word| word.parse::<Port>().map_err(|error| error.to_string())).collect()
}

/// The hop at fault, from 1, the rule that it breaks, and the same in words.
struct Refusal(usize, serde_json::Value, String);

impl Route {
    /// The sender's port and the tags that lead through the named switches.
    fn written_as_tags(&self, topology: &Topology) -> Result<Result<(Port, Vec<Port>), Refusal>> {
        for place in &self.switch {
            if let Node::Host(_) = names::find(topology, &place.node)? {
                return Err(Error::usage(format!(
                    "{} is a host; name only the switches on the way",
                    place.node
                )));
            }
        }
        names::find_host(topology, &self.to)?;
        let sender = Place { node: self.from.clone(), port: self.port.map(Port::get) };
        let nexts = self.switch.iter().map(|place| &place.node).chain([&self.to]);
        let mut ports = Vec::new();
        for (hop, (place, next)) in [&sender].into_iter().chain(&self.switch).zip(nexts).enumerate() {
            match names::find_cables(topology, place, &Place { node: next.clone(), port: None }) {
                Ok(cables) => ports.extend(Port::new(cables[0].end(topology).port)),
                Err(why) => return Ok(Err(Refusal(hop, json!("real_link"), format!("at hop {hop}, {why}")))),
            }
        }
        Ok(Ok((ports.remove(0), ports)))
    }

    fn pin(&self, lab: &Lab) -> Result<Result<(Port, Vec<Port>), Refusal>> {
        let (sender, to) = (lab.host(&self.from)?, another(lab, &self.from, &self.to)?);
        let (port, tags) = match &self.tags {
            Some(tags) => (self.port.unwrap_or(Port::FIRST), tags.clone()),
            None => match self.written_as_tags(lab.topology())? {
                Ok(route) => route,
                refused => return Ok(refused),
            },
        };
        let verdict: Option<Broken> =
            lab.call(sender, &Request::Pin { to, port, tags: tags.clone() }, lab.slack())?;
        let Some(Broken { hop, end, rule, .. }) = verdict else { return Ok(Ok((port, tags))) };
        let place = match end {
            Some(end) => format!("hop {hop}, {},", Names::of_lab(&lab.now.plan).end(end)),
            None => format!("port {port} of {}", self.from),
        };
        Ok(Err(Refusal(hop, json!(rule), format!("{place} {rule}"))))
    }
}

impl Command for Route {
    fn check(&self) -> Result<()> {
        let ways =
            [!self.switch.is_empty(), self.tags.as_ref().is_some_and(|tags| !tags.is_empty()), self.clear];
        if ways.into_iter().filter(|&is_given| is_given).count() == 1 {
            return Ok(());
        }
        Err(Error::usage(
            "route: give one of the switches on the way, --tags and --clear, as in `route h1 h2 s1 s3 s2`",
        ))
    }

    fn run(self, context: &Context) -> Result<()> {
        let (lab, Route { from, to, json, .. }) = (context.lab()?, &self);
        if self.clear {
            lab.call::<()>(lab.host(from)?, &Request::Unpin { to: another(&lab, from, to)? }, lab.slack())?;
            return if *json { console::json(&json!({"pinned": false})) } else { Ok(()) };
        }
        match self.pin(&lab)? {
            Ok((port, tags)) if *json => console::json(&json!({"pinned": true, "port": port, "tags": tags})),
            Ok((_, tags)) => {
                say!("{from} sends to {to} with the tags {}", spaced(&tags));
                Ok(())
            }
            Err(Refusal(hop, rule, why)) => {
                if *json {
                    console::json(&json!({"pinned": false, "hop": hop, "rule": rule}))?;
                }
                Err(Error::usage(format!("the route is refused, and the old one stays: {why}")))
            }
        }
    }
}
