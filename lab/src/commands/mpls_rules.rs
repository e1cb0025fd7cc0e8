//! `mpls-rules`: what a commodity switch would need to forward DumbNet's frames (DumbNet 5.3).

use dumbnet_stack::wire::mpls::Entry;
use dumbnet_stack::wire::{Port, Tag};
use dumbnet_topologies::{Node, Switch};
use serde_json::{Value, json};

use crate::cli::{Command, Context};
use crate::console::{self, say};
use crate::error::{Error, Result};
use crate::names;
use crate::setup::with_lab_options;

/// Linux allows a device's name 15 bytes, and a port's number takes up to 3.
const MAX_PREFIX_LEN: usize = 12;

with_lab_options! {
    /// Print each switch's static label-to-port rules, as Linux `ip -f mpls` commands.
    #[argh(subcommand, name = "mpls-rules", example = "dumbnet mpls-rules testbed --switch s3 --device swp")]
    struct MplsRules {
        /// only this switch
        #[argh(option)]
        switch: Option<String>,
        /// what a port's device is called, before its number; eth by default
        #[argh(option, default = "String::from(\"eth\")", from_str_fn(device_prefix))]
        device: String,
        /// print JSON
        #[argh(switch)]
        json: bool,
    }
}

/// The rules are for a shell to run, so a name may hold nothing that a shell would act on.
fn device_prefix(text: &str) -> Result<String, String> {
    let is_plain = text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if is_plain && text.len() <= MAX_PREFIX_LEN {
        Ok(text.to_owned())
    } else {
        Err(format!("give a letter, then letters, digits, - or _, and at most {MAX_PREFIX_LEN} in all"))
    }
}

impl MplsRules {
    /// Each port, its label and its device. The rules do not depend on the cables.
    fn rules(&self, switch: &Switch) -> impl Iterator<Item = (Port, u32, String)> {
        Port::up_to(switch.ports)
            .map(|port| (port, Entry::of_tag(port.into()).label, format!("{}{port}", self.device)))
    }

    fn print(&self, switch: &Switch) {
        say!("# {}", switch.name);
        say!("sysctl -w net.mpls.platform_labels={}", Entry::of_tag(Tag::End).label + 1);
        for (_, label, device) in self.rules(switch) {
            say!("sysctl -w net.mpls.conf.{device}.input=1");
            say!("ip -f mpls route add {label} dev {device}");
        }
    }

    fn to_json(&self, switch: &Switch) -> Value {
        let rule = |(port, label, device)| json!({"label": label, "port": port, "device": device});
        json!({"name": switch.name, "rules": self.rules(switch).map(rule).collect::<Vec<_>>()})
    }
}

impl Command for MplsRules {
    fn run(self, _: &Context) -> Result<()> {
        let topology = self.options().plan()?.topology;
        let switches = match self.switch.as_ref().map(|name| names::find(&topology, name)).transpose()? {
            None => &topology.switches[..],
            Some(Node::Switch(index)) => &topology.switches[index..=index],
            Some(host) => {
                return Err(Error::usage(format!(
                    "{} is a host, and only switches have rules",
                    topology.name(host)
                )));
            }
        };
        if self.json {
            let switches: Vec<Value> = switches.iter().map(|switch| self.to_json(switch)).collect();
            return console::json(&json!({"switches": switches}));
        }
        switches.iter().for_each(|switch| self.print(switch));
        Ok(())
    }
}
