//! A frame's way in: check that it has arrived, then hand it to the host or act on its message.

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::message::{self, Address, Here, Locate, Message, Reading, Shim, Token, Welcome};
use dumbnet_stack::wire::{self, Alarm, Header, MAX_FRAME_LEN, Mac, Port, Stamp, Tag};

use super::deliver::Wrapping;
use super::encoding::{self, Arrived};
use super::send::TRACE;
use super::{Agent, Delivery, DropReason, Event, Io};

impl From<wire::Error> for DropReason {
    fn from(error: wire::Error) -> DropReason {
        if matches!(error, wire::Error::Version(_)) {
            DropReason::NewerVersion
        } else {
            DropReason::Malformed
        }
    }
}

impl Agent {
    /// Takes a frame that came in on `port`. A bad one is dropped and counted.
    pub fn receive(&mut self, now: Instant, port: Port, frame: &[u8], io: &mut impl Io) {
        if let Err(reason) = self.accept(now, port, frame, io) {
            self.journal.dropped(reason);
        }
    }

    fn accept(&mut self, now: Instant, port: Port, frame: &[u8], io: &mut impl Io) -> Result<(), DropReason> {
        if frame.len() > MAX_FRAME_LEN {
            return Err(DropReason::TooLong);
        }
        let (header, rest) = Header::parse(frame)?;
        let (payload, source) = match encoding::read(&header, rest)? {
            Arrived::Addressed(payload) => (payload, Some(header.source)),
            Arrived::Unaddressed(payload) => (payload, None),
            Arrived::Alarm => {
                self.journal.counters.control_received += 1;
                self.alarm(now, Alarm::parse(frame)?, None, io);
                return Ok(());
            }
            Arrived::Foreign if self.config.settings.share => {
                io.deliver(Delivery {
                    source: header.source,
                    destination: header.destination,
                    ethertype: header.ethertype.0,
                    payload: rest,
                });
                return Ok(());
            }
            Arrived::Foreign => return Err(DropReason::ForeignEthertype),
        };

        // A stale path can end at the wrong host. Only a probe for whoever is there names none.
        let is_mine = source.is_none() || header.destination == self.me.mac;
        let congested = header.priority.is_some_and(|priority| priority.congested);
        if is_mine && matches!(payload.first().map(|first| first >> 4), Some(4 | 6)) {
            return self.deliver(now, Wrapping { source, congested, shim: Shim::default() }, payload, io);
        }
        let (message, trailer) = match Message::parse(payload) {
            Ok(parsed @ (Message::Locate(_) | Message::Seek(_), _))
                if header.destination == Mac::BROADCAST =>
            {
                parsed
            }
            _ if !is_mine => return Err(DropReason::WrongHost),
            parsed => parsed?,
        };
        match (message, source) {
            (Message::Shim(shim), _) => self.deliver(now, Wrapping { source, congested, shim }, trailer, io),
            (_, None) => Err(DropReason::Refused),
            (Message::Carried(frame), Some(sender)) => self.deliver_carried(sender, self.me.mac, &frame, io),
            (Message::Gauge(token, way_back), Some(sender)) => {
                let reading = Message::Reading(Reading { token, marked: congested, arrived: now });
                self.post(io, |_, out| out.reply(port, sender, &way_back, &reading));
                Ok(())
            }
            (message, Some(sender)) => {
                self.journal.counters.control_received += 1;
                self.act_on(now, (port, sender), message, message::stamps(trailer).collect(), io)
            }
        }
    }

    fn act_on(
        &mut self,
        now: Instant,
        from @ (port, sender): (Port, Mac),
        message: Message,
        stamps: Vec<Stamp>,
        io: &mut impl Io,
    ) -> Result<(), DropReason> {
        match message {
            Message::Part(part) => {
                if let Some(whole) = self.parts.add(sender, part)? {
                    return self.act_on(now, from, whole, stamps, io);
                }
            }
            // A host with several ports meets its own probes.
            Message::Locate(_) | Message::Seek(_) if sender == self.me.mac => {}
            Message::Locate(locate) => return self.located(from, locate, io),
            Message::Seek(ends) => match &mut self.controller {
                Some(controller) => controller.seek(now, &ends),
                None if self.relays.allows(now) => _ = self.tell_controller(|_| Message::Seek(ends), io),
                None => return Err(DropReason::Refused),
            },
            Message::Welcome(welcome) => {
                self.post(io, |_, out| {
                    out.reply(port, sender, &welcome.way_back, &Message::Welcomed(welcome.digest))
                });
                self.welcomed(now, welcome, io);
            }
            Message::Answer(answer) => {
                self.answered(now, answer, io);
                self.run_lookups(now, io);
            }
            Message::Patch(patch) => self.patch(now, &patch, io),
            Message::Flood(hosts_left, news) => return self.flooded(now, sender, hosts_left, news, io),
            Message::Echo(token, way_back) => {
                self.post(io, |_, out| {
                    out.reply(port, sender, &way_back, &Message::EchoReply(token, stamps))
                });
            }
            Message::EchoReply(token, stamps) => self.echo_returned(now, sender, token, stamps),
            Message::Reading(reading) => self.take_reading(sender, reading),
            Message::Placement(flow, graph) => self.placed(now, flow, *graph),
            Message::Shortcut(host) => return self.shortcut_offered(now, sender, host, io),
            Message::Probe(probe) if self.controller.is_none() => {
                self.seeker.iter_mut().for_each(|seeker| seeker.receive(now, port, probe, &stamps));
            }
            message => {
                let taken = self.post(io, |agent, out| {
                    agent.controller.as_mut().is_some_and(|it| it.receive(now, from, message, &stamps, out))
                });
                return if taken { Ok(()) } else { Err(DropReason::Refused) };
            }
        }
        Ok(())
    }

    /// Answers a controller's probe.
    fn located(
        &mut self,
        (port, sender): (Port, Mac),
        locate: Locate,
        io: &mut impl Io,
    ) -> Result<(), DropReason> {
        let group = &self.config.controllers;
        if !group.is_empty() && !group.contains(&locate.controller) {
            return Err(DropReason::WrongNetwork);
        }
        let here =
            Message::Here(Here { probe: locate.probe, identity: self.me, port, welcome: self.welcome });
        let tags = [Tag::Stamp].into_iter().chain(locate.way_back.iter().copied().map(Tag::Port));
        self.post(io, |_, out| out.send(port, sender, tags, &here));
        self.seeker = None;
        self.leader = self.leader.filter(|_| locate.version.is_none()).or(Some((locate.controller, sender)));
        if let Some(version) = locate.version.filter(|_| self.welcome != 0) {
            self.catch_up(version, io);
        }
        Ok(())
    }

    pub(super) fn welcomed(&mut self, now: Instant, welcome: Welcome, io: &mut impl Io) {
        if self.welcome == 0 {
            self.journal.note(now, Event::Ready);
            // Hosts start with different controllers, to spread their queries.
            self.controller_turn = usize::from(self.me.mac.0[5]) % welcome.controllers.len().max(1);
        }
        if self.cache.own_cables() != welcome.attachments {
            self.table.mark_stale();
        }
        self.cache.set_own_cables(now, welcome.attachments);
        self.flood.set_peers(welcome.neighbours, welcome.members);
        (self.welcome, self.controllers, self.seeker) = (welcome.digest, welcome.controllers, None);
        self.catch_up(welcome.version, io);
    }

    fn echo_returned(&mut self, now: Instant, sender: Mac, token: Token, stamps: Vec<Stamp>) {
        if token.path != TRACE {
            self.table.echo_returned(now, sender, token, &mut self.cache);
        } else if let Some(entry) = self.table.get(Address::Mac(sender)) {
            self.journal
                .note(now, Event::Traced { ip: entry.identity.ip, stamps, round_trip: now - token.sent });
        }
    }
}
