//! The options that describe a lab, which `run`, `up`, `sim` and `topo` share.

use dumbnet_hostd::agent::{Method, Settings};
use dumbnet_stack::link::Transport;
use dumbnet_topologies::{HostKind, Topology};

use super::Plan;
use crate::cluster::slurm::Job;
use crate::console;
use crate::error::{Error, Result};

/// Declares `Options`, and a macro that puts the same fields in a command, since argh cannot nest structs.
macro_rules! lab_options {
    ($dollar:tt $(#[doc = $help:tt] #[argh $how:tt] $field:ident: $wrapper:ident<$($value:ident)::+>,)*) => {
        /// What the user said. `None` leaves a choice to the default.
        pub(crate) struct Options {
            $(pub(crate) $field: $wrapper<$($value)::+>,)*
        }

        /// Declares a command that has the lab's options after its own fields, and a method `options`.
        macro_rules! with_lab_options {
            ($dollar(#[$dollar($dollar attribute:tt)*])* struct $dollar name:ident { $dollar($dollar own:tt)* }) => {
                #[derive(argh::FromArgs)]
                $dollar(#[$dollar($dollar attribute)*])*
                pub(crate) struct $dollar name {
                    $dollar($dollar own)*
                    $(#[doc = $help] #[argh $how] $field: $wrapper<$($value)::+>,)*
                }

                impl $dollar name {
                    fn options(&self) -> $dollar crate::setup::Options {
                        $dollar crate::setup::Options { $($field: self.$field.clone(),)* }
                    }
                }
            };
        }
        pub(crate) use with_lab_options;
    };
}

lab_options! { $
    /// a topology file, or a generator such as tree,depth=2,fanout=4; testbed by default
    #[argh(positional, arg_name = "topo")]
    topology: Option<String>,
    /// the same, as Mininet spells it
    #[argh(option, hidden_help)]
    topo: Option<String>,
    /// the hosts' front end: stack (the default) or tap, where real programs run
    #[argh(option)]
    hosts: Option<String>,
    /// what cables are made of: udp (the default), tap or shm
    #[argh(option)]
    transport: Option<dumbnet_stack::link::Transport>,
    /// every cable's settings, as in bw=10,delay=10ms,jitter=1ms,loss=1,max_queue_size=100
    #[argh(option)]
    link: Option<dumbnet_topologies::LinkSettings>,
    /// how controllers learn the fabric: fast (the default), paper or blueprint
    #[argh(option)]
    discovery: Option<String>,
    /// the topology that controllers verify, if it is not the lab's own
    #[argh(option)]
    blueprint: Option<String>,
    /// how a path is written: tags (the default), mpls, keyflow, keyset or rdn
    #[argh(option)]
    encoding: Option<String>,
    /// how hosts choose paths: flowlet (the default), single, flow, weighted, oblivious, adaptive or spray
    #[argh(option)]
    te: Option<String>,
    /// have the controller place the largest flows; --set elephants=... picks how they are detected
    #[argh(switch)]
    elephants: Option<bool>,
    /// send samples of packets to the sFlow collector at this ADDRESS:PORT
    #[argh(option)]
    sflow: Option<String>,
    /// any other setting of the hosts' agents, as key=value; may be repeated
    #[argh(option)]
    set: Vec<String>,
    /// how many of the first hosts are controllers, unless the file names them; 1 by default
    #[argh(option)]
    controllers: Option<usize>,
    /// hosts to add to each switch of a file that names none; 1 by default
    #[argh(option)]
    hosts_per_switch: Option<usize>,
    /// give every switch this many ports
    #[argh(option)]
    ports: Option<usize>,
    /// how many hops an alarm travels, from 1 to 5; 2 by default
    #[argh(option)]
    alarm_hops: Option<u8>,
    /// cable a switch to the outside, as in s1:5=udp:LOCAL,REMOTE or s1=tap:DEVICE; may be repeated
    #[argh(option)]
    attach: Vec<String>,
    /// have a program of your own, built on the dumbnet-hostd library, be a host, as in h2=./echo; may be repeated
    #[argh(option)]
    program: Vec<String>,
    /// have a host front a machine's ordinary Ethernet, as in h2=udp:LOCAL,REMOTE; may be repeated
    #[argh(option)]
    guest: Vec<String>,
    /// give a router's leg an ordinary subnet, as in r1a=192.168.9.1/24@tap:DEVICE; may be repeated
    #[argh(option)]
    subnet: Vec<String>,
    /// spread the lab over the machines of the Slurm job that this runs in
    #[argh(switch)]
    slurm: Option<bool>,
    /// fix all random choices
    #[argh(option)]
    seed: Option<u64>,
}

pub(crate) fn host_kind(text: &str) -> Result<HostKind> {
    match text {
        "stack" => Ok(HostKind::Stack),
        "tap" => Ok(HostKind::Tap),
        _ => Err(Error::usage(format!("a host is `stack` or `tap`, not {text:?}"))),
    }
}

impl Options {
    /// Reads the topology and checks every option. What was inferred goes to standard error.
    pub(crate) fn plan(self) -> Result<Plan> {
        let hosts = self
            .hosts
            .as_deref()
            .map_or(Ok(HostKind::Stack), host_kind)
            .map_err(|error| error.at("--hosts"))?;
        if self.alarm_hops.is_some_and(|hops| !(1..=5).contains(&hops)) {
            return Err(Error::usage("--alarm-hops: an alarm travels from 1 to 5 hops"));
        }
        let chosen = self.agent_settings()?;
        let source = match (&self.topology, &self.topo) {
            (Some(_), Some(_)) => return Err(Error::usage("name one topology, with or without --topo")),
            (one, other) => one.as_deref().or(other.as_deref()).unwrap_or("testbed"),
        };
        let loaded = dumbnet_topologies::load(source, &self.for_loader()).map_err(Error::usage)?;
        loaded.notes.iter().for_each(|note| console::note(format_args!("note: {note}")));
        loaded.warnings.iter().for_each(console::warning);

        let mut plan = Plan {
            source: source.to_owned(),
            blueprint: self.blueprint(&chosen, &loaded.topology)?,
            topology: loaded.topology,
            hosts,
            transport: self.transport.unwrap_or(Transport::Udp),
            link: self.link.unwrap_or_default(),
            settings: Vec::new(),
            seed: self.seed,
            alarm_hops: self.alarm_hops,
            outside: Vec::new(),
            primes: Default::default(),
            roles: Default::default(),
            job: self.job()?,
        };
        for (flag, values) in
            [("--program", &self.program), ("--guest", &self.guest), ("--subnet", &self.subnet)]
        {
            for value in values {
                super::roles::assign(&mut plan, flag, value)
                    .map_err(|error| error.at(format_args!("{flag} {value}")))?;
            }
        }
        for cable in &self.attach {
            attach(&mut plan, cable).map_err(|error| error.at(format_args!("--attach {cable}")))?;
        }
        let most_ports = plan.topology.switches.iter().map(|switch| switch.ports).max().unwrap_or(0).max(1);
        let limits =
            dumbnet_sim::limits(&plan.topology).iter().map(|limit| format!("allow={limit}")).collect();
        plan.settings =
            [vec![format!("max-ports={most_ports}"), "priority=on".to_owned()], limits, chosen].concat();
        let settings = settings_of(&plan.settings)?;
        let is_outside = |at: std::net::SocketAddr| plan.topology.hosts.iter().all(|host| at.ip() != host.ip);
        if plan.transport == Transport::Tap && settings.collector().is_some_and(is_outside) {
            return Err(Error::usage(
                "--sflow: a lab on --transport tap cannot reach outside its namespace; \
                 give the address of one of its hosts, or use --transport udp",
            ));
        }
        let primes = dumbnet_sim::primes(&plan.topology, &settings);
        plan.primes = plan.topology.switches.iter().map(|switch| switch.name.clone()).zip(primes).collect();
        Ok(plan)
    }

    /// Refuses the options that a simulator could only ignore.
    pub(crate) fn check_simulated(&self) -> Result<()> {
        let given = [
            ("--blueprint", self.blueprint.is_some()),
            ("--sflow", self.sflow.is_some()),
            ("--attach", !self.attach.is_empty()),
            ("--program", !self.program.is_empty()),
            ("--guest", !self.guest.is_empty()),
            ("--subnet", !self.subnet.is_empty()),
            ("--slurm", self.slurm.is_some()),
        ];
        match given.into_iter().find(|&(_, is_given)| is_given) {
            Some((flag, _)) => Err(Error::usage(format!("{flag} needs a real lab: use `run` or `up`"))),
            None => Ok(()),
        }
    }

    fn job(&self) -> Result<Option<Job>> {
        if self.slurm.is_some() && self.transport == Some(Transport::Tap) {
            return Err(Error::usage(
                "a lab on --transport tap cannot reach outside its namespace; with --slurm use udp or shm",
            ));
        }
        self.slurm.map(|_| Job::current()).transpose()
    }

    fn for_loader(&self) -> dumbnet_topologies::Options {
        dumbnet_topologies::Options {
            hosts_per_switch: self.hosts_per_switch,
            ports: self.ports,
            controllers: self.controllers,
            link: self.link.unwrap_or_default(),
            seed: self.seed,
        }
    }

    /// The settings that the user chose, as `key=value`, each accepted by an agent.
    fn agent_settings(&self) -> Result<Vec<String>> {
        let discovery = self.discovery.clone().or(self.blueprint.as_ref().map(|_| "blueprint".to_owned()));
        let elephants = self.elephants.map(|_| "trigger".to_owned());
        let flags = [
            ("discovery", &discovery),
            ("encoding", &self.encoding),
            ("te", &self.te),
            ("elephants", &elephants),
            ("sflow", &self.sflow),
        ];
        let flags = flags.into_iter().filter_map(|(key, value)| Some(format!("{key}={}", value.as_ref()?)));
        let pairs: Vec<String> = flags.chain(self.set.iter().cloned()).collect();
        settings_of(&pairs).map(|_| pairs)
    }

    fn blueprint(&self, settings: &[String], own: &Topology) -> Result<Option<Topology>> {
        match (&self.blueprint, settings_of(settings)?.discovery() == Method::Blueprint) {
            (None, is_wanted) => Ok(is_wanted.then(|| own.clone())),
            (Some(_), false) => Err(Error::usage("--blueprint goes only with --discovery blueprint")),
            (Some(file), true) => {
                let mut blueprint =
                    dumbnet_topologies::load(file, &self.for_loader()).map_err(Error::usage)?.topology;
                crate::discovery::match_identities(&mut blueprint, own);
                Ok(Some(blueprint))
            }
        }
    }
}

/// What an agent makes of `key=value` pairs.
pub(crate) fn settings_of(pairs: &[String]) -> Result<Settings> {
    let mut settings = Settings::default();
    for pair in pairs {
        let (key, value) = pair
            .split_once('=')
            .ok_or_else(|| Error::usage(format!("--set takes key=value, not {pair:?}")))?;
        settings.set(key, value).map_err(Error::usage)?;
    }
    Ok(settings)
}

fn attach(plan: &mut Plan, cable: &str) -> Result<()> {
    let form = || Error::usage("write SWITCH[:PORT]=udp:LOCAL,REMOTE or SWITCH[:PORT]=tap:DEVICE");
    let (at, endpoint) = cable.split_once('=').ok_or_else(form)?;
    let (end, outside) = plan.outside_cable(&at.parse()?, endpoint)?;
    plan.make_room(end);
    plan.outside.push(outside);
    Ok(())
}
