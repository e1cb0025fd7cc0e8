//! Hosts that are more than hosts: a program of the user's own, a guest's agent, a router's leg.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use argh::FromArgs;
use dumbnet_stack::link::{Endpoint, Transport};
use dumbnet_topologies::Host;
use serde::{Deserialize, Serialize};

use super::Plan;
use crate::error::{Error, Result};

/// What the options said of one host. A file can name neither a program nor a cable to the outside.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Roles {
    /// The words of `--program`.
    program: Option<Vec<String>>,
    /// The cable of `--guest`.
    guest: Option<String>,
    /// The `ADDRESS/LENGTH@CABLE` of `--subnet`.
    subnet: Option<String>,
}

/// Checks and notes the `HOST=VALUE` of one option.
pub(super) fn assign(plan: &mut Plan, flag: &str, text: &str) -> Result<()> {
    let (name, value) =
        text.split_once('=').ok_or_else(|| Error::usage("start with the host, as in h2=..."))?;
    let host = &plan.topology.hosts[crate::names::find_host(&plan.topology, name)?];
    let roles = plan.roles.entry(host.name.clone()).or_default();
    let is_repeated = match flag {
        "--program" => roles.program.replace(program(value)?).is_some(),
        "--guest" => roles.guest.replace(value.to_owned()).is_some(),
        _ if host.router.is_none() => {
            return Err(Error::usage(format!(
                "{name} is no router's leg; give it router = \"r1\" in its file"
            )));
        }
        _ => roles.subnet.replace(value.to_owned()).is_some(),
    };
    if is_repeated {
        return Err(Error::usage(format!("{name} has a {flag} already")));
    }
    if flag == "--program" {
        return Ok(());
    }
    if matches!(value.rsplit('@').next().map(str::parse), Some(Ok(Endpoint::Inherited(_)))) {
        return Err(Error::usage("the cable is udp:LOCAL,REMOTE, tap:DEVICE or packet:DEVICE"));
    }
    if plan.transport == Transport::Tap {
        return Err(Error::usage(
            "a lab on --transport tap cannot reach outside its namespace; use --transport udp",
        ));
    }
    // The daemon's own checks, before any process starts.
    let ip = format!("{}/{}", host.ip, host.prefix_len);
    let router = host.router.iter().flat_map(|_| ["--router", "/"]);
    let words: Vec<&str> = ["--ip", &ip, flag, value].into_iter().chain(router).collect();
    let args = dumbnet_hostd::Args::from_args(&["hostd"], &words)
        .map_err(|exit| Error::usage(exit.output.trim()))?;
    args.verify().map_err(Error::usage)
}

fn program(line: &str) -> Result<Vec<String>> {
    let words = shlex::split(line).filter(|words| !words.is_empty());
    let words =
        words.ok_or_else(|| Error::usage("give a program and its arguments, with every quote closed"))?;
    let is_on_path = || {
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
            .any(|dir| dir.join(&words[0]).is_file())
    };
    if if words[0].contains('/') { Path::new(&words[0]).is_file() } else { is_on_path() } {
        return Ok(words);
    }
    Err(Error::usage(format!(
        "there is no program {:?}; build it first, and give its path, as in ./echo",
        words[0]
    )))
}

/// The flags of `dumbnet hostd` that give `host` its roles and its gateway.
pub(crate) fn flags(plan: &Plan, host: &Host, hosts_file: &Path) -> Vec<OsString> {
    let roles_of = |host: &Host| plan.roles.get(&host.name).cloned().unwrap_or_default();
    let (Roles { program, guest, subnet }, mut flags) = (roles_of(host), Vec::new());
    let mut add = |flag: &str, value: Option<OsString>| {
        flags.extend(value.into_iter().flat_map(|value| [flag.into(), value]))
    };
    add("--gateway", host.gateway.map(|gateway| gateway.to_string().into()));
    add("--hosts-file", program.map(|_| hosts_file.into()));
    add("--guest", guest.map(Into::into));
    add("--subnet", subnet.map(Into::into));
    if host.router.is_some() {
        add("--router", hosts_file.parent().map(Into::into));
        let legs = || plan.topology.hosts.iter().filter(|leg| leg.router == host.router);
        for leg in legs().filter(|leg| leg.name != host.name) {
            let ordinary = roles_of(leg).subnet.and_then(|subnet| Some(subnet.split_once('@')?.0.to_owned()));
            for subnet in ordinary.into_iter().chain([format!("{}/{}", leg.ip, leg.prefix_len)]) {
                add("--route", Some(format!("{subnet}={}", leg.ip).into()));
            }
        }
        add(
            "--route",
            legs().find(|leg| leg.gateway.is_some()).map(|leg| format!("0.0.0.0/0={}", leg.ip).into()),
        );
    }
    flags.extend(host.shortcut.then(|| "--shortcut".into()));
    flags
}

impl Roles {
    /// The user's program, if there is one, which finds the arguments of `hostd` in its environment.
    pub(crate) fn in_place_of(&self, hostd: Command) -> Command {
        let Some((program, words)) = self.program.as_ref().and_then(|words| words.split_first()) else {
            return hostd;
        };
        let arguments: Vec<_> = hostd.get_args().skip(1).map(|word| word.to_string_lossy()).collect();
        let mut command = Command::new(program);
        command.args(words).envs(hostd.get_envs().filter_map(|(name, value)| Some((name, value?))));
        command.env(dumbnet_hostd::ARGUMENTS_VARIABLE, serde_json::json!(arguments).to_string());
        command
    }
}
