//! Plays a script to one switch, with no cables and no clock, and prints what the switch sends.
//! The gateware's tests compare the hardware with it.
//!
//! Each line of standard input is `frame PORT HEX`, `up PORT`, `down PORT` or `wait MILLISECONDS`.
//! Each gets one line of JSON: a list of `[port, hex]`. The last line gives the drops by reason.

use std::error::Error;
use std::io;

use argh::FromArgs;
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{Port, SwitchId};
use dumbnet_switchd::gateware::Gateware;
use dumbnet_switchd::{Config, Datapath, Switch};
use serde_json::json;

/// Play a script on standard input to one switch.
#[derive(FromArgs)]
struct Args {
    /// the switch's ID
    #[argh(option)]
    id: SwitchId,
    /// how many ports it has, all with carrier at first
    #[argh(option)]
    ports: u8,
    /// the speed of every port in kbit/s
    #[argh(option)]
    speed: u32,
    /// one of its primes; up to twice
    #[argh(option)]
    prime: Vec<u16>,
    /// the hops that its alarms start with
    #[argh(option)]
    alarm_hops: u8,
    /// play to the hardware design under Verilator
    #[argh(switch)]
    gateware: bool,
}

fn main() -> Result<(), Box<dyn Error>> {
    let args: Args = argh::from_env();
    let primes = [0, 1].map(|index| args.prime.get(index).copied().unwrap_or(0));
    let config = Config { primes, alarm_hops: args.alarm_hops, ..Config::new(args.id, args.ports) };
    if args.gateware { replay(Gateware::start(config)?, &args) } else { replay(Switch::new(config), &args) }
}

fn replay(mut switch: impl Datapath, args: &Args) -> Result<(), Box<dyn Error>> {
    Port::up_to(args.ports).for_each(|port| switch.plug(port, args.speed));
    let mut now = Instant::ZERO;
    for line in io::stdin().lines() {
        let line = line?;
        let mut sent = Vec::new();
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["frame", port, hex] => switch.receive(now, port.parse()?, &from_hex(hex)?, &mut sent),
            ["up", port] => switch.set_carrier(now, port.parse()?, true, &mut sent),
            ["down", port] => switch.set_carrier(now, port.parse()?, false, &mut sent),
            ["wait", milliseconds] => now = now + Duration::from_millis(milliseconds.parse::<u32>()?.into()),
            _ => return Err(format!("expected frame, up, down or wait, not {line:?}").into()),
        }
        switch.tick(now, &mut sent);
        switch.check()?;
        println!(
            "{}",
            sent.iter().map(|(port, frame)| json!([port, to_hex(frame)])).collect::<serde_json::Value>()
        );
    }
    println!("{}", json!(switch.drops_by_name()));
    Ok(())
}

fn from_hex(text: &str) -> Result<Vec<u8>, Box<dyn Error>> {
    text.as_bytes().chunks(2).map(|pair| Ok(u8::from_str_radix(str::from_utf8(pair)?, 16)?)).collect()
}

fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
