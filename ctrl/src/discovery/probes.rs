//! The probes of discovery: their tags, and what their return proves.
//!
//! | question | `fast` | `paper`, for each guess q |
//! |---|---|---|
//! | where is my port cabled? | `0 FE` | `0 q` |
//! | which switch is behind port p? | `<out> p 0 FE 0 <back>` | `<out> p 0 q 0 <back>` |
//! | which host is behind port p? | `<out> p` | the same |
//!
//! The second stamp is the papers' check for ambiguous return paths (DumbNet 4.1, Sourcey 3.1). A
//! wrong guess can still come home, through another switch that has the same way back. The papers
//! send a second probe to ask that switch's ID, and here the first one asks.

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::{Attachment, Change, End, Hop, Link, Switch};
use dumbnet_stack::wire::message::{Here, Locate, Message, Probe, Question, Version};
use dumbnet_stack::wire::{Mac, Port, Stamp, SwitchId, Tag};

use super::Method;
use crate::Outbox;
use crate::paths::Walk;
use crate::survey::Survey;

/// Writes and reads probes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prober {
    pub(crate) method: Method,
    /// The highest port that the papers' method tries.
    pub(crate) max_ports: u8,
    /// A host that is no controller asks other hosts for one, instead of asking who they are.
    pub(crate) seeking: bool,
    /// The latest patch, which a controller tells each host that it probes.
    pub(crate) version: Option<Version>,
}

impl Prober {
    fn guesses(&self) -> Vec<Option<Port>> {
        match self.method {
            Method::Paper => Port::up_to(self.max_ports).map(Some).collect(),
            Method::Fast | Method::Blueprint => vec![None],
        }
    }

    /// The ports of `switch` that could have a cable.
    pub(crate) fn ends(&self, survey: &Survey, switch: SwitchId) -> impl Iterator<Item = End> + use<> {
        let count = match self.method {
            Method::Paper => self.max_ports,
            Method::Fast | Method::Blueprint => survey.view().switch(switch).map_or(0, |switch| switch.ports),
        };
        Port::up_to(count).map(move |port| End { switch, port })
    }

    /// The questions that find where the host's own `port` is cabled.
    pub(crate) fn about_own(&self, port: Port) -> Vec<Question> {
        self.guesses().into_iter().map(|guess| Question::Attachment { port, guess }).collect()
    }

    /// The questions that find what is behind `near`.
    pub(crate) fn about(&self, near: End) -> Vec<Question> {
        let links = self.guesses().into_iter().map(|guess| Question::Link { near, guess });
        [Question::Host(near)].into_iter().chain(links).collect()
    }

    /// Sends the probe for `question`, which is about the switch that `walk` leads to, or about the
    /// host's own port if there is no walk. Returns the number of its tags.
    pub(crate) fn send(
        &self,
        now: Instant,
        survey: &Survey,
        walk: Option<&Walk>,
        question: Question,
        out: &mut Outbox<'_>,
    ) -> usize {
        let probe = Probe { sent: now, question };
        let turn = |guess: Option<Port>| guess.map_or(Tag::Bounce, Tag::Port);
        let round_trip = |walk: &Walk, middle: &[Tag], out: &mut Outbox<'_>| {
            let tags = walk.out().chain(middle.iter().copied()).chain(walk.back().map(Tag::Port));
            out.send(walk.root.port, survey.me.mac, tags, &Message::Probe(probe))
        };
        match (question, walk) {
            (Question::Attachment { port, guess }, _) => {
                out.send(port, survey.me.mac, [Tag::Stamp, turn(guess)], &Message::Probe(probe))
            }
            (Question::Link { near, guess }, Some(walk)) => {
                round_trip(walk, &[near.port.into(), Tag::Stamp, turn(guess), Tag::Stamp], out)
            }
            (Question::Fence(_), Some(walk)) => round_trip(walk, &[Tag::Stamp], out),
            (Question::Host(end), Some(walk)) => self.send_to_host(survey, walk, end.port, probe, out),
            _ => 0,
        }
    }

    /// Sends `probe` to whichever host is behind `port` of the switch that `walk` leads to.
    pub(crate) fn send_to_host(
        &self,
        survey: &Survey,
        walk: &Walk,
        port: Port,
        probe: Probe,
        out: &mut Outbox<'_>,
    ) -> usize {
        let message = if self.seeking {
            Message::Seek(walk.hops.iter().map(Hop::entry).chain([walk.entry]).collect())
        } else {
            let way_back = walk.back().collect();
            Message::Locate(Locate { probe, controller: survey.me.ip, version: self.version, way_back })
        };
        // The answer crosses as many switches again.
        2 * out.send(walk.root.port, Mac::BROADCAST, walk.out().chain([port.into()]), &message)
    }
}

/// What a probe proves by coming back on the host's port `arrival` with these stamps.
pub(crate) fn read_probe(
    survey: &Survey,
    arrival: Port,
    question: Question,
    stamps: &[Stamp],
) -> Vec<Change> {
    let end = |stamp: &Stamp, guess: Option<Port>| {
        Some(End { switch: stamp.switch, port: guess.or(stamp.ingress)? })
    };
    let is_free = |end: End| survey.view().cable(end).is_none();
    let cable = match (question, stamps) {
        (Question::Attachment { port, guess }, [stamp]) if port == arrival => end(stamp, guess)
            .map(|at| Change::HostUp(survey.me, Attachment { port, at, speed_kbps: stamp.speed_kbps })),
        (Question::Link { near, guess }, [there, back]) if back.switch == near.switch => end(there, guess)
            // Guesses cannot tell parallel cables apart, so a bundle's ports are paired as they answer.
            .filter(|&far| guess.is_none() || (far != near && is_free(near) && is_free(far)))
            .map(|far| {
                Change::LinkUp(Link { ends: [near, far], speeds_kbps: [back.speed_kbps, there.speed_kbps] })
            }),
        (Question::Fence(_), [stamp]) => return vec![Change::Switch(Switch::from(stamp))],
        _ => None,
    };
    cable.map_or_else(Vec::new, |cable| vec![Change::Switch(Switch::from(&stamps[0])), cable])
}

/// What a host's answer proves, if it was asked at `at` and its switch stamped the answer.
pub(crate) fn read_here(here: &Here, at: End, stamps: &[Stamp]) -> Option<Change> {
    let [stamp] = stamps else { return None };
    let cable = Attachment { port: here.port, at, speed_kbps: stamp.speed_kbps };
    (stamp.switch == at.switch && !here.identity.mac.is_group())
        .then_some(Change::HostUp(here.identity, cable))
}
