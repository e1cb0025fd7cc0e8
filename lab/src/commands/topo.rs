//! `topo`: topologies without a lab.

use std::path::{Path, PathBuf};

use argh::FromArgs;
use dumbnet_topologies::{Format, Node, Topology};

use crate::cli::{Command, Context};
use crate::console::units::count;
use crate::console::{self, Table, say};
use crate::error::{Error, OrFail, Result};
use crate::names::{Side, end_name, same_file};
use crate::setup::with_lab_options;

/// Show or convert a topology, without starting it.
#[derive(FromArgs)]
#[argh(subcommand, name = "topo")]
pub(crate) struct Topo {
    #[argh(subcommand)]
    action: Action,
}

#[derive(FromArgs)]
#[argh(subcommand)]
enum Action {
    Show(Show),
    Convert(Convert),
}

with_lab_options! {
    /// Print the nodes and cables that a lab would have.
    #[argh(subcommand, name = "show")]
    struct Show {
        /// print JSON
        #[argh(switch)]
        json: bool,
    }
}

with_lab_options! {
    /// Write a topology as TOML, DOT, GraphML or SVG.
    #[argh(subcommand, name = "convert", example = "dumbnet topo convert fattree,4 -o fattree.svg")]
    struct Convert {
        /// the file to write, whose extension tells the format; standard output by default
        #[argh(option, short = 'o')]
        output: Option<PathBuf>,
        /// the format: toml (the default), dot, graphml or svg
        #[argh(option)]
        to: Option<Format>,
    }
}

impl Convert {
    fn run(self) -> Result<()> {
        let file = self.output.as_ref().filter(|path| path.as_os_str() != "-");
        let format = self.to.map_or_else(|| file.map_or(Ok(Format::Toml), |path| Format::of_path(path)), Ok);
        let (format, plan) = (format.map_err(Error::usage)?, self.options().plan()?);
        let text = plan.topology.to_text(format);
        match file {
            Some(path) if same_file(path, Path::new(&plan.source)) => Err(Error::usage(format!(
                "{} is the file that is being read; write to another",
                path.display()
            ))),
            Some(path) => std::fs::write(path, text).or_cannot(format_args!("write {}", path.display())),
            None => {
                console::write(text.as_bytes());
                Ok(())
            }
        }
    }
}

impl Command for Topo {
    fn run(self, _: &Context) -> Result<()> {
        match self.action {
            Action::Show(show) => show.run(),
            Action::Convert(convert) => convert.run(),
        }
    }
}

impl Show {
    fn run(self) -> Result<()> {
        let topology = self.options().plan()?.topology;
        if self.json {
            return console::json(&topology.to_json());
        }
        print_ports(&topology);
        say!("{}", size_of(&topology));
        Ok(())
    }
}

/// "7 switches, 27 hosts and 37 cables".
pub(crate) fn size_of(topology: &Topology) -> String {
    let (switches, hosts) = (count(topology.switches.len(), "switch"), count(topology.hosts.len(), "host"));
    format!("{switches}, {hosts} and {}", count(topology.links.len(), "cable"))
}

/// Each node, and where each of its ports leads.
pub(super) fn print_ports(topology: &Topology) {
    let sides = Side::by_node(topology);
    let mut table = Table::new(["node", "identity", "ports"]);
    for node in topology.nodes() {
        let identity = match node {
            Node::Switch(index) => format!("ID {}", topology.switches[index].id),
            Node::Host(index) => {
                let host = &topology.hosts[index];
                format!("{}{}", host.ip, if host.controller { " controller" } else { "" })
            }
        };
        let port = |side: &Side| {
            format!("{}={}", side.end(topology).port, end_name(topology, side.far().end(topology)))
        };
        table.row([
            &topology.name(node),
            &identity,
            &sides[&node].iter().map(port).collect::<Vec<_>>().join(" "),
        ]);
    }
    table.print();
}
