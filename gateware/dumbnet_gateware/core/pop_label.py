"""Pop-label, the first of the two stages of DumbNet 5.3: reads the first tag and removes it."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .. import wire
from ..config import Config
from ..streams import fires, frames, named, record
from ..wire import ADDRESS_LENGTH, ETHERTYPE_OFFSET, HEADER_LENGTH, Drop
from .header import Byte, Header
from .route import aim, port_bit, route

# An alarm's fields, by their offsets in a frame with no priority tag.
_ALARM_PORT, _ALARM_STATE, _ALARM_END = HEADER_LENGTH + 2, HEADER_LENGTH + 3, HEADER_LENGTH + 5


class _Fields:
    """What the header has said so far. `first` and `second` are the two bytes that follow it."""

    def __init__(self, m: Module, sink: stream.Interface, *, rdn: bool) -> None:
        self.header = header = Header(m, sink, length=_ALARM_END + 1)
        self.first, self.second = first, second = header.field(HEADER_LENGTH), header.field(HEADER_LENGTH + 1)

        def equals(name: str, byte: Byte, expected: int) -> Value:
            return header.remember(name, byte, byte.value == expected)

        control, vlan = header.at(HEADER_LENGTH), header.at(HEADER_LENGTH + 1)
        no_vlan = header.remember("no_vlan_high", control, control.value[:4] == 0)
        no_vlan &= equals("no_vlan_low", vlan, 0)
        high, low = header.field(ETHERTYPE_OFFSET), header.field(ETHERTYPE_OFFSET + 1)
        ours = (no_vlan | ~header.prioritised) & equals("ethertype_high", high, wire.ETHERTYPE_TAGS[0])
        self.tags = header.remember("tags", low, ours & (low.value == wire.ETHERTYPE_TAGS[1]))
        self.rdn = (
            header.remember("rdn", low, ours & (low.value == wire.ETHERTYPE_RDN[1])) if rdn else Const(0)
        )

        self.stamp = header.remember("stamp", first, self.tags & (first.value == wire.TAG_STAMP), clear=True)
        self.alarm = header.remember("alarm", first, self.tags & (first.value == wire.TAG_ALARM), clear=True)
        self.tag = header.choose("tag", self.stamp, second, first)

        port, state = header.field(_ALARM_PORT), header.field(_ALARM_STATE)
        is_port = ~port.value.matches(0, *range(wire.TAG_LAST_PORT + 1, 256))
        self.sound_alarm = header.remember("alarm_port", port, is_port)
        self.sound_alarm &= header.remember("alarm_state", state, state.value[1:] == 0)
        self.few_hops = header.remember("few_hops", second, second.value[1:] == 0)
        self.odd_hops = header.remember("odd_hops", second, second.value[0])
        self.alarm_end = header.field(_ALARM_END)


class PopLabel(wiring.Component):
    """Decides where each frame goes, and edits its header on the way through.

    Every frame reaches `source` with no latency, even one that is to be dropped, and has one entry
    in `routes`, a cycle after the byte that settles it. `sink` stalls at the end of a header while
    the route before it has not been taken. A wide beat that loses a tag leaves part empty.

    `stamp` says that the frame asked for one. `own_alarm` says that this switch made the frame.
    `may_relay` says that the rate of alarms allows one more.
    """

    sink: stream.Interface
    source: stream.Interface
    routes: stream.Interface
    stamp: Signal
    carrier: Signal
    own_alarm: Signal
    may_relay: Signal

    def __init__(self, config: Config, port: int) -> None:
        self._config = config
        self._ingress = Const(1 << (port - 1), config.ports)
        super().__init__(
            {
                "sink": In(frames(config.lanes)),
                "source": Out(frames(config.lanes)),
                "routes": Out(stream.Signature(route(config))),
                "stamp": Out(1),
                "carrier": In(config.ports),
                "own_alarm": In(1),
                "may_relay": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        sink, routes = self.sink, self.routes
        fields = _Fields(m, sink, rdn=self._config.rdn)
        verdict, settled, decided = record(route(self._config), "verdict"), Signal(), Signal()
        self._decide(m, fields, verdict, settled)
        self._count_hop(m, fields)
        nothing_left = self._pop(m, fields)

        blocked = named(m, "blocked", routes.valid & ~decided & (fields.header.near_end() | sink.p.last))
        m.d.comb += [
            sink.ready.eq(self.source.ready & ~blocked),
            self.source.valid.eq(sink.valid & ~blocked & ~nothing_left),
            self.stamp.eq(fields.stamp),
        ]

        held = record(route(self._config), "held", reset_less=True)
        m.d.comb += routes.payload.eq(held)
        with m.If(~routes.valid):
            m.d.sync += [held.eq(verdict), routes.valid.eq(fires(sink) & (settled | sink.p.last) & ~decided)]
            with m.If(~settled):
                m.d.sync += [Cat(held.ports, held.flood, held.by_label).eq(0), held.drop.eq(Drop.TRUNCATED)]
        with m.Elif(routes.ready):
            m.d.sync += routes.valid.eq(0)
        with m.If(fires(sink)):
            m.d.sync += decided.eq((decided | settled) & ~sink.p.last)
        return m

    def _decide(self, m: Module, fields: _Fields, verdict: data.View, settled: Signal) -> None:
        """The forwarding function. `verdict` counts at the first beat for which it is `settled`."""
        first, tag = fields.first, fields.tag
        with m.If(fields.alarm):
            m.d.comb += settled.eq(fields.alarm_end.here)
            self._decide_alarm(m, fields, verdict)
        with m.Elif(fields.tags):
            is_final = fields.stamp | ~tag.value.matches(wire.TAG_STAMP, wire.TAG_ALARM)
            m.d.comb += settled.eq(tag.here & tag.followed & is_final)
            bounce = Mux(tag.value == wire.TAG_BOUNCE, self._ingress, 0)
            aim(m, verdict, port_bit(tag.value, self._config.ports) | bounce, self.carrier)
        with m.Else():
            m.d.comb += settled.eq(first.here)
            with m.If(~fields.rdn):
                m.d.comb += verdict.drop.eq(Drop.UNKNOWN_ETHERTYPE)
            with m.Elif(first.value == 0):
                m.d.comb += verdict.drop.eq(Drop.OUT_OF_HOPS)
            with m.Else():
                m.d.comb += verdict.by_label.eq(1)

        if self._config.rdn:
            places = map(fields.header.at, range(2 * ADDRESS_LENGTH))
            octets = [fields.header.remember("label", byte, byte.value) for byte in places]
            m.d.comb += [
                verdict.primary.eq(Cat(*reversed(octets[:ADDRESS_LENGTH]))),
                verdict.emergency.eq(Cat(*reversed(octets[ADDRESS_LENGTH:]))),
            ]

    def _decide_alarm(self, m: Module, fields: _Fields, verdict: data.View) -> None:
        with m.If(self.own_alarm):
            m.d.comb += [verdict.ports.eq(self.carrier), verdict.flood.eq(1)]
        with m.Elif(~fields.sound_alarm):
            m.d.comb += verdict.drop.eq(Drop.BAD_ALARM)
        with m.Elif(fields.few_hops):
            # An alarm on its last hop has done its work: it goes nowhere, and that is no drop.
            m.d.comb += verdict.drop.eq(Mux(fields.odd_hops, Drop.NONE, Drop.OUT_OF_HOPS))
        with m.Elif(~self.may_relay):
            m.d.comb += verdict.drop.eq(Drop.ALARM_RATE)
        with m.Else():
            m.d.comb += [verdict.ports.eq(self.carrier & ~self._ingress), verdict.flood.eq(1)]

    def _count_hop(self, m: Module, fields: _Fields) -> None:
        first, second, source = fields.first, fields.second, self.source
        m.d.comb += source.payload.eq(self.sink.payload)
        with m.If(second.here & fields.alarm & ~self.own_alarm):
            hops_left = source.p.data.word_select(second.lane, 8)
            m.d.comb += hops_left.eq(wire.MAX_ALARM_HOPS - 1)
            for hops in range(2, wire.MAX_ALARM_HOPS):
                with m.If(second.value == hops):
                    m.d.comb += hops_left.eq(hops - 1)
        with m.If(first.here & fields.rdn):
            m.d.comb += source.p.data.word_select(first.lane, 8).eq(first.value - 1)

    def _pop(self, m: Module, fields: _Fields) -> Value:
        """Takes the tags out of the beat. Returns whether that leaves nothing of it."""
        first, second, sink, source = fields.first, fields.second, self.sink, self.source
        pops_first = first.here & first.followed & fields.tags & (first.value != wire.TAG_ALARM)
        pops_second = second.here & second.followed & fields.stamp
        if self._config.lanes == 1:
            return pops_first | pops_second

        # Both tags are always in the same wide beat, as they start at an even offset.
        popped = named(m, "popped", pops_first + pops_second)
        closed = named(m, "closed", sink.p.data >> Cat(0, 0, 0, popped))
        with m.If(popped != 0):
            m.d.comb += source.p.empty.eq(sink.p.empty + popped)
            for lane in range(self._config.lanes):
                with m.If(lane >= first.lane):
                    m.d.comb += source.p.data.word_select(lane, 8).eq(closed.word_select(lane, 8))
        return Const(0)
