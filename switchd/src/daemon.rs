//! `dumbnet switchd`: a switch on real cables.

use argh::FromArgs;
use dumbnet_stack::clock;
use dumbnet_stack::link::{Links, PortSpec};
use dumbnet_stack::node::{self, Node};
use dumbnet_stack::wire::{Alarm, Port, SwitchId, Transmit};
use serde_json::json;

use crate::gateware::{self, Gateware};
use crate::{Config, Datapath, Switch};

/// Run one switch on its own.
#[derive(Clone, Debug, FromArgs)]
#[argh(subcommand, name = "switchd")]
#[argh(example = "{command_name} --id 17 --port 1=udp:127.0.0.1:7001,127.0.0.1:7002 --port 2=tap:eth2")]
pub struct Args {
    /// the switch's ID, unique in its network
    #[argh(option)]
    id: SwitchId,
    /// a port and its cable: N=udp:LOCAL,REMOTE, N=tap:DEVICE or N=packet:DEVICE, then optionally
    /// impairments such as /bw=10,delay=5ms; once for each port
    #[argh(option)]
    port: Vec<PortSpec>,
    /// how many ports the switch has (default: its highest port)
    #[argh(option)]
    ports: Option<u32>,
    /// one or two primes for the keyflow, keyset and rdn encodings, such as 13,5
    #[argh(option, default = "[0; 2]", from_str_fn(parse_primes))]
    primes: [u16; 2],
    /// how many cables the switch's alarms cross, from 1 to 5 (default: 2)
    #[argh(option, default = "Alarm::DEFAULT_HOPS", from_str_fn(parse_alarm_hops))]
    alarm_hops: u8,
    /// where to make a socket for counters and for changes to the cables
    #[argh(option)]
    socket: Option<String>,
    /// run the hardware design under Verilator in place of the software switch
    #[argh(switch)]
    gateware: bool,
}

fn parse_primes(text: &str) -> Result<[u16; 2], String> {
    let is_prime =
        |number: u16| number >= 2 && (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor));
    let prime = |text: &str| {
        let number = text.parse().ok().filter(|&number| number == 0 || is_prime(number));
        number.ok_or_else(|| format!("{text:?} is not a prime below 65536; give one or two, such as 13,5"))
    };
    let (first, second) = text.split_once(',').unwrap_or((text, "0"));
    Ok([prime(first)?, prime(second)?])
}

fn parse_alarm_hops(text: &str) -> Result<u8, String> {
    let hops = text.parse().ok().filter(|hops| (1..=Alarm::MAX_HOPS).contains(hops));
    hops.ok_or_else(|| format!("an alarm starts with 1 to {} hops", Alarm::MAX_HOPS))
}

/// Why a switch could not start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// `--ports` is too low or too high.
    #[error("--ports has to be from {least} to 250: no port may be beyond it")]
    PortCount {
        /// The highest port that has a cable.
        least: u8,
    },
    /// Two cables have the same port.
    #[error("--port {0} is given twice; give each cable a port of its own")]
    PortTwice(Port),
    /// The system refused.
    #[error(transparent)]
    Node(#[from] node::Error),
    /// The hardware design cannot be built or run.
    #[error(transparent)]
    Gateware(#[from] gateware::Error),
}

impl Error {
    /// Whether the command line is at fault.
    pub fn is_usage(&self) -> bool {
        match self {
            Error::Node(error) => error.is_usage(),
            Error::Gateware(error) => error.is_usage(),
            _ => true,
        }
    }
}

impl Args {
    /// The switch that the arguments describe.
    pub fn config(&self) -> Result<Config, Error> {
        let mut numbers: Vec<Port> = self.port.iter().map(|spec| spec.port).collect();
        numbers.sort_unstable();
        if let Some(twice) = numbers.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::PortTwice(twice[0]));
        }
        let least = numbers.last().map_or(0, |port| port.get());
        let ports = self.ports.map_or(Some(least), |ports| u8::try_from(ports).ok());
        let ports = ports.filter(|ports| (least..=Port::MAX.get()).contains(ports));
        let ports = ports.ok_or(Error::PortCount { least })?;
        Ok(Config { id: self.id, ports, primes: self.primes, alarm_hops: self.alarm_hops })
    }
}

/// Runs a switch until a signal ends it.
pub fn run(args: Args) -> Result<(), Error> {
    let config = args.config()?;
    if args.gateware { serve(&args, Gateware::start(config)?) } else { serve(&args, Switch::new(config)) }
}

/// Like [`run`], with another switch on the same cables and operator socket.
pub fn serve(args: &Args, mut switch: impl Datapath) -> Result<(), Error> {
    let mut node = Node::open(&args.port, args.socket.as_deref())?;
    node.stop_on_signals()?;
    for state in node.links.states().filter(|state| state.carrier) {
        switch.plug(state.port, state.speed_kbps);
    }
    let mut raised = Vec::new();
    while !node.is_stopping() {
        let now = node.wait(switch.deadline())?;
        node.links.receive(|port, frame, out| switch.receive(now, port, frame, out));
        while let Some(request) = node.next_request(|| json!({"drops": switch.drops_by_name()})) {
            node.operator.refuse(request.ticket, format!("a switch has no command {:?}", request.command()));
        }

        let mut out = AlarmWatch { links: &mut node.links, switch: args.id, raised: &mut raised };
        while let Some(state) = out.links.next_change() {
            switch.set_speed(state.port, state.speed_kbps);
            switch.set_carrier(now, state.port, state.carrier, &mut out);
        }
        switch.tick(now, &mut out);
        switch.check()?;
        for Alarm { port, up, changes, .. } in raised.drain(..) {
            // The hosts hear first, and the operator afterwards.
            let now = clock::now();
            node.links.flush();
            node.operator.publish(now, json!({"event": "alarm", "port": port, "up": up, "changes": changes}));
        }
    }
    Ok(())
}

/// Notes the switch's own alarms on their way out, for the operator's events.
struct AlarmWatch<'a> {
    links: &'a mut Links,
    switch: SwitchId,
    raised: &'a mut Vec<Alarm>,
}

impl Transmit for AlarmWatch<'_> {
    fn transmit(&mut self, port: Port, parts: &[&[u8]]) {
        let alarm = parts.first().and_then(|frame| Alarm::parse(frame).ok());
        self.raised.extend(alarm.filter(|alarm| alarm.switch == self.switch && !self.raised.contains(alarm)));
        self.links.transmit(port, parts);
    }
}
