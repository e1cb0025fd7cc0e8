//! Faults, and seeded schedules of them.

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{Alarm, Port, SwitchId};
use dumbnet_topologies::Node;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Fabric, Noise, Violation};

/// Once the last repair is made, the fabric gets this long before it is judged.
const REST: Duration = Duration::from_secs(4);

/// A ping starts this often while faults go on, so that there are flows to go astray.
const PING_PERIOD: Duration = Duration::from_millis(2);

/// Frames on cables that a quiet second may cost, for each controller and for each host.
const QUIET_FRAMES_PER_CONTROLLER: u64 = 12_000;
const QUIET_FRAMES_PER_HOST: u64 = 200;

/// Control frames that each host may send for each change of a cable, on top of its quiet rate.
const FRAMES_PER_HOST_AND_CHANGE: u64 = 100;

/// One thing that happens to a fabric.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// This cable loses carrier.
    Cut(usize),
    /// One cut of this cable is mended.
    Mend(usize),
    /// This cable loses, or not, what each of its sides sends. It keeps its carrier.
    Blackhole(usize, [bool; 2]),
    /// This node dies, and its cables lose carrier.
    Kill(Node),
    /// This node starts afresh, if it is dead.
    Start(Node),
    /// Every cable loses and reorders frames so.
    Noise(Noise),
    /// The host of this cable is moved to a new port of this switch.
    Move(usize, usize),
    /// This host is told that a cable which works is down.
    FalseAlarm(usize, usize),
}

impl Fabric {
    /// Makes `fault` happen now.
    pub fn apply(&mut self, fault: Fault) {
        match fault {
            Fault::Cut(cable) | Fault::Mend(cable) => {
                let cuts = &mut self.cables.all[cable].cuts;
                *cuts = if matches!(fault, Fault::Cut(_)) { *cuts + 1 } else { cuts.saturating_sub(1) };
                self.sense_carrier(cable);
            }
            Fault::Blackhole(cable, sides) => {
                self.cables.all[cable].sides.iter_mut().zip(sides).for_each(|(side, on)| side.blackhole = on)
            }
            Fault::Kill(node) | Fault::Start(node) => {
                let node = self.index(node);
                match fault {
                    Fault::Kill(_) => self.halt(node),
                    _ if !self.is_alive(node) => self.boot(node),
                    _ => {}
                }
                self.cables
                    .lanes_of(node)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|lane| self.sense_carrier(lane / 2));
            }
            Fault::Noise(noise) => self.set_noise(noise),
            Fault::Move(cable, switch) => self.move_host(cable, switch),
            Fault::FalseAlarm(host, cable) => {
                let side = &self.cables.all[cable].sides[0];
                let id = self.topology.switches.get(side.node).and_then(|switch| SwitchId::new(switch.id));
                if let Some(switch) = id {
                    let alarm = Alarm { switch, hops_left: 1, port: side.port, up: false, changes: 1 };
                    self.hand(self.index(Node::Host(host)), Port::FIRST, &alarm.emit());
                }
            }
        }
    }

    /// Lays a new cable between the next ports of two nodes, and returns its index.
    pub fn add_cable(&mut self, a: Node, b: Node) -> Option<usize> {
        let (a, b) = (self.index(a), self.index(b));
        let ends = [(a, self.next_port(a)?), (b, Port::new(self.next_port(b)?.get() + u8::from(a == b))?)];
        let cable = self.cables.lay(ends, Default::default());
        self.sense_carrier(cable);
        Some(cable)
    }

    fn next_port(&self, node: usize) -> Option<Port> {
        Port::new(self.cables.last_port(node).checked_add(1)?)
    }

    fn move_host(&mut self, cable: usize, switch: usize) {
        let old = &self.cables.all[cable];
        let Some(side) = old.sides.iter().position(|side| matches!(self.node(side.node), Node::Host(_)))
        else {
            return;
        };
        let (host, shaping) = ((old.sides[side].node, old.sides[side].port), old.sides[side].shaping);
        let same_part = self.parts.part_of(self.node(host.0)) == self.parts.part_of(Node::Switch(switch));
        let in_use = self.cables.lanes_of(host.0).any(|lane| lane / 2 == cable);
        let Some(port) =
            self.next_port(switch).filter(|port| same_part && in_use && port.get() <= self.max_ports())
        else {
            return;
        };
        // No later repair may bring the old cable back.
        self.cables.all[cable].cuts = u32::MAX / 2;
        self.sense_carrier(cable);
        let cable = self.cables.lay([host, (switch, port)], shaping);
        self.sense_carrier(cable);
    }
}

/// Runs `count` random faults with traffic beside them, and returns a line for each step.
pub(super) fn inject(
    fabric: &mut Fabric,
    count: usize,
    seed: u64,
    violations: &mut Vec<Violation>,
) -> Vec<String> {
    let hosts = fabric.topology.hosts.len();
    if count == 0 || hosts == 0 || fabric.topology.links.is_empty() {
        return Vec::new();
    }
    let mut rng = Pcg64Mcg::seed_from_u64(seed ^ 0xFA17);
    let (start, mut at) = (fabric.now(), fabric.now());
    let mut schedule = Vec::new();
    for _ in 0..count {
        at = at + any_time(&mut rng, 400);
        schedule.extend(draw(fabric, &mut rng).into_iter().map(|(after, fault)| (at + after, fault)));
    }
    schedule.sort_by_key(|&(at, _)| at);

    let talkers: Vec<_> =
        (0..hosts.min(16)).map(|_| (rng.random_range(0..hosts), rng.random_range(0..hosts))).collect();
    let control_sent =
        |fabric: &Fabric| fabric.agents().map(|(_, agent)| agent.counters().control_sent).sum::<u64>();
    let sent_before = control_sent(fabric);
    let mut timeline = Vec::new();
    let mut changes = 0;
    for (at, fault) in schedule {
        while fabric.now() < at {
            let (from, to) = talkers[rng.random_range(0..talkers.len())];
            fabric.start_ping(from, to);
            fabric.run_for(PING_PERIOD.min(at - fabric.now()));
        }
        timeline.push(format!("{:9.3} s  {}", (at - Instant::ZERO).as_secs_f64(), describe(fabric, fault)));
        changes += match fault {
            Fault::Kill(node) | Fault::Start(node) => {
                fabric.cables.lanes_of(fabric.index(node)).count() as u64
            }
            _ => 1,
        };
        fabric.apply(fault);
        fabric.take_received();
        fabric.take_events();
    }
    fabric.run_for(REST);

    let controllers = fabric.topology.hosts.iter().filter(|host| host.controller).count() as u64;
    let quiet = controllers * QUIET_FRAMES_PER_CONTROLLER + hosts as u64 * QUIET_FRAMES_PER_HOST;
    let allowed =
        quiet * ((fabric.now() - start).as_secs() + 1) + changes * hosts as u64 * FRAMES_PER_HOST_AND_CHANGE;
    let sent = control_sent(fabric).saturating_sub(sent_before);
    if sent > allowed {
        violations.push(Violation::Storm(format!(
            "hosts sent {sent} control frames during the faults; the bound is {allowed}"
        )));
    }
    fabric.run_until(Duration::from_secs(3600), |fabric| {
        fabric.views().iter().all(|view| view.settled || !view.complete)
    });
    let before = fabric.frames();
    fabric.run_for(Duration::from_secs(1));
    if fabric.frames() - before > quiet {
        violations.push(Violation::Storm(format!(
            "{} frames crossed cables in a quiet second; the bound is {quiet}",
            fabric.frames() - before
        )));
    }
    timeline
}

/// Up to `millis`, and often far less, so that faults overlap in every way.
fn any_time(rng: &mut Pcg64Mcg, millis: u64) -> Duration {
    Duration::from_millis(millis).mul_f64(rng.random::<f64>().powi(3))
}

/// One fault: its steps, and when each comes after its start.
fn draw(fabric: &Fabric, rng: &mut Pcg64Mcg) -> Vec<(Duration, Fault)> {
    let topology = &fabric.topology;
    let cable = rng.random_range(0..topology.links.len());
    let switch = rng.random_range(0..topology.switches.len());
    let host = rng.random_range(0..topology.hosts.len());
    let (lasts, for_good) = (any_time(rng, 3000), rng.random_ratio(1, 4));
    let with_repair =
        |fault, repair| [(Duration::ZERO, fault), (lasts, repair)][..if for_good { 1 } else { 2 }].to_vec();
    let dies = |node| with_repair(Fault::Kill(node), Fault::Start(node));
    match rng.random_range(0..16) {
        0..3 => with_repair(Fault::Cut(cable), Fault::Mend(cable)),
        3 | 4 => {
            let period = any_time(rng, 150);
            let flap = |step: u32| {
                (period * step, if step.is_multiple_of(2) { Fault::Cut(cable) } else { Fault::Mend(cable) })
            };
            (0..2 * rng.random_range(2..16)).map(flap).collect()
        }
        5..8 => {
            let sides = [[true, true], [true, false], [false, true]][rng.random_range(0..3)];
            with_repair(Fault::Blackhole(cable, sides), Fault::Blackhole(cable, [false; 2]))
        }
        8 => dies(Node::Switch(switch)),
        9 => dies(Node::Host(host))
            .into_iter()
            .chain(topology.hosts[host].controller.then_some((lasts, Fault::Start(Node::Host(host)))))
            .collect(),
        10 => {
            let controllers = &fabric.parts[fabric.parts.part_of(Node::Host(host))].controllers;
            let victim = controllers[rng.random_range(0..controllers.len())];
            // With every controller gone for good there would be nothing left to check.
            let stays_dead = for_good && victim != controllers[controllers.len() - 1];
            let steps = [
                (Duration::ZERO, Fault::Kill(Node::Host(victim))),
                (lasts, Fault::Start(Node::Host(victim))),
            ];
            steps[..if stays_dead { 1 } else { 2 }].to_vec()
        }
        11 => {
            let side: Vec<bool> = topology.switches.iter().map(|_| rng.random()).collect();
            let crosses = |cable: &usize| match (topology.links[*cable].a.node, topology.links[*cable].b.node)
            {
                (Node::Switch(a), Node::Switch(b)) => side[a] != side[b],
                _ => false,
            };
            let crossing = (0..topology.links.len()).filter(crosses);
            crossing
                .flat_map(|cable| [(Duration::ZERO, Fault::Cut(cable)), (lasts, Fault::Mend(cable))])
                .collect()
        }
        12 | 13 => {
            let noise = Noise {
                loss: rng.random_range(0.0..0.2),
                reorder: rng.random_range(0.0..0.3),
                hold: any_time(rng, 200),
            };
            vec![(Duration::ZERO, Fault::Noise(noise)), (lasts, Fault::Noise(Noise::default()))]
        }
        14 => vec![(Duration::ZERO, Fault::Move(cable, switch))],
        _ => vec![(Duration::ZERO, Fault::FalseAlarm(host, cable))],
    }
}

fn describe(fabric: &Fabric, fault: Fault) -> String {
    let name = |node| fabric.topology.name(node);
    let cable = |cable: usize| {
        let [a, b] = fabric.cables.all[cable]
            .sides
            .each_ref()
            .map(|side| format!("{}:{}", name(fabric.node(side.node)), side.port));
        format!("{a} {b}")
    };
    match fault {
        Fault::Cut(index) => format!("cut {}", cable(index)),
        Fault::Mend(index) => format!("mend {}", cable(index)),
        Fault::Blackhole(index, [false, false]) => format!("end the blackhole {}", cable(index)),
        Fault::Blackhole(index, [true, true]) => format!("blackhole {}", cable(index)),
        Fault::Blackhole(index, [forth, _]) => {
            format!("blackhole {} {}", cable(index), if forth { "forwards" } else { "backwards" })
        }
        Fault::Kill(node) => format!("kill {}", name(node)),
        Fault::Start(node) => format!("start {}", name(node)),
        Fault::Noise(noise) if noise == Noise::default() => "end the noise".to_owned(),
        Fault::Noise(Noise { loss, reorder, hold }) => {
            format!("lose {:.0}% and hold {:.0}% for up to {hold:.1?}", loss * 100.0, reorder * 100.0)
        }
        Fault::Move(index, switch) => {
            format!("move the host of {}, if it has one, to {}", cable(index), name(Node::Switch(switch)))
        }
        Fault::FalseAlarm(host, index) => {
            format!("tell {} that {} is down", name(Node::Host(host)), cable(index))
        }
    }
}
