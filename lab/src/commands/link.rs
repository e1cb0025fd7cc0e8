//! `link`.

use std::time::Duration;

use argh::FromArgs;
use dumbnet_topologies::{LinkSettings, choose_from};

use crate::cli::{Command, Context};
use crate::error::{Error, OrFail, Result};
use crate::lab::Lab;
use crate::launcher::protocol::{CableChange, Request};
use crate::names::Place;
use crate::{process, quantity};

pub(super) const VERBS: [&str; 8] = ["down", "up", "blackhole", "set", "reset", "flap", "add", "remove"];

/// Cut, mend, shape, add or remove the cables between two nodes.
#[derive(FromArgs)]
#[argh(
    subcommand,
    name = "link",
    example = "link s1 s3 down              take the carrier from both ends
link s1 s3 blackhole         lose every frame, but keep the carrier
link s1 s3 up                mend either; settings last
link s1 s3 set bw=10,loss=1  change some settings; `reset` goes back to the first ones
link s1:2 s3 flap --count 5  down and up again, on one of several parallel cables
link s3 s4 add delay=1ms     a new cable; `remove` takes one out
link s1 udp:127.0.0.1:7001,127.0.0.1:7002 add   a cable to the outside"
)]
pub(crate) struct Link {
    /// a node, or NODE:PORT to pick one of parallel cables
    #[argh(positional)]
    a: Place,
    /// the node at the other end
    #[argh(positional)]
    b: String,
    /// down, up, blackhole, set, reset, flap, add or remove
    #[argh(positional)]
    action: String,
    /// for set and add: bw=10,delay=5ms,jitter=1ms,loss=1,max_queue_size=100
    #[argh(positional)]
    settings: Vec<String>,
    /// change only the direction from A to B
    #[argh(switch)]
    one_way: bool,
    /// for flap: how many times; 3 by default
    #[argh(option, from_str_fn(flap_count))]
    count: Option<u32>,
    /// for flap: the time from one cut to the next, half of it down; 1 second by default
    #[argh(option, from_str_fn(quantity::period))]
    period: Option<Duration>,
}

fn flap_count(text: &str) -> Result<u32, String> {
    quantity::within::<1, 1_000_000>(text)
}

/// Refuses a word that is none of a command's `verbs`.
pub(super) fn unknown_verb(word: &str, verbs: &[&str]) -> Error {
    Error::usage(format!("there is no action `{word}`; {}", choose_from(word, verbs)))
}

impl Link {
    /// What to ask the launcher; for a flap, its first half.
    fn request(&self) -> Result<Request> {
        let (a, action, one_way) = (self.a.clone(), self.action.as_str(), self.one_way);
        let settings: LinkSettings = self.settings.join(",").parse().map_err(Error::usage)?;
        let misplaced = [
            (!settings.is_empty() && !matches!(action, "set" | "add"), "settings go with `set` and `add`"),
            (settings.is_empty() && action == "set", "`set` needs settings, as in `set bw=10,delay=5ms`"),
            (
                one_way && matches!(action, "add" | "remove"),
                "a cable is added and removed whole: leave out --one-way",
            ),
            (
                (self.count.is_some() || self.period.is_some()) && action != "flap",
                "--count and --period go with `flap`",
            ),
        ];
        if let Some((_, complaint)) =
            misplaced.into_iter().find(|&(is_wrong, _)| is_wrong && VERBS.contains(&action))
        {
            return Err(Error::usage(complaint));
        }
        let outside = self
            .b
            .split_once(':')
            .filter(|(kind, rest)| ["udp", "tap", "packet"].contains(kind) && rest.parse::<u8>().is_err());
        if outside.is_some() {
            return match action {
                "add" if settings.is_empty() => Ok(Request::Attach { at: a, endpoint: self.b.clone() }),
                "remove" => Ok(Request::Unattach { at: a, endpoint: self.b.clone() }),
                _ => Err(Error::usage(
                    "a cable to the outside can only be added, without settings, and removed",
                )),
            };
        }
        let b = self.b.parse()?;
        let change = match action {
            "down" | "flap" => CableChange::Down,
            "up" => CableChange::Up,
            "blackhole" => CableChange::Blackhole,
            "set" => CableChange::Set(settings),
            "reset" => CableChange::Reset,
            "add" => return Ok(Request::AddCable { a, b, settings }),
            "remove" => return Ok(Request::RemoveCable { a, b }),
            _ => return Err(unknown_verb(action, &VERBS)),
        };
        Ok(Request::ChangeCable { a, b, change, one_way })
    }

    /// Leaves the cable up, even when it is interrupted.
    fn flap(&self, lab: &mut Lab, down: &Request) -> Result<()> {
        let up = Request::ChangeCable {
            a: self.a.clone(),
            b: self.b.parse()?,
            change: CableChange::Up,
            one_way: self.one_way,
        };
        let interruptions = process::interruptions().or_cannot("receive signals")?;
        let half = self.period.unwrap_or(Duration::from_secs(1)) / 2;
        for left in (0..self.count.unwrap_or(3)).rev() {
            lab.ask::<()>(down)?;
            let signal = interruptions.recv_timeout(half);
            lab.ask::<()>(&up)?;
            if let Ok(signal) =
                signal.or_else(|_| interruptions.recv_timeout(if left > 0 { half } else { Duration::ZERO }))
            {
                return Err(Error::Status(128 + signal as u8));
            }
        }
        Ok(())
    }
}

impl Command for Link {
    fn check(&self) -> Result<()> {
        self.request().map(drop)
    }

    fn run(self, context: &Context) -> Result<()> {
        let (mut lab, request) = (context.lab()?, self.request()?);
        match self.action.as_str() {
            "flap" => self.flap(&mut lab, &request),
            "add" => lab
                .ask(&request)
                .map(|[a, b]: [String; 2]| crate::console::note(format_args!("added the cable {a} {b}"))),
            _ => lab.ask(&request),
        }
    }
}
