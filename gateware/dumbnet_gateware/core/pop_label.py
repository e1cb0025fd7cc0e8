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
    """What the header has said so far."""

    def __init__(self, m: Module, sink: stream.Interface, *, rdn: bool) -> None:
        self.header = header = Header(m, sink, length=_ALARM_END + 1)
        self.first, self.second = header.field(HEADER_LENGTH), header.field(HEADER_LENGTH + 1)

        def equals(name: str, byte: Byte, expected: int) -> Value:
            return header.remember(name, byte, byte.value == expected)

        control, vlan = header.at(HEADER_LENGTH), header.at(HEADER_LENGTH + 1)
        no_vlan = header.remember("no_vlan_high", control, control.value[:4] == 0) & equals(
            "no_vlan_low", vlan, 0
        )
        high, low = header.field(ETHERTYPE_OFFSET), header.field(ETHERTYPE_OFFSET + 1)
        ours = (no_vlan | ~header.prioritised) & equals("ethertype_high", high, wire.ETHERTYPE_TAGS[0])
        self.tags = named(m, "tags", ours & equals("tags_low", low, wire.ETHERTYPE_TAGS[1]))
        self.rdn = ours & equals("rdn_low", low, wire.ETHERTYPE_RDN[1]) if rdn else Const(0)

        def first_tag_is(name: str, tag: int) -> Value:
            return header.remember(name, self.first, self.tags & (self.first.value == tag), clear=True)

        self.stamp, self.alarm = first_tag_is("stamp", wire.TAG_STAMP), first_tag_is("alarm", wire.TAG_ALARM)

        port, state = header.field(_ALARM_PORT), header.field(_ALARM_STATE)
        self.sound_alarm = header.remember("alarm_port", port, _is_port(port.value)) & header.remember(
            "alarm_state", state, state.value[1:] == 0
        )
        self.alarm_end = header.field(_ALARM_END)
        self.no_hops, self.last_hop = equals("no_hops", self.second, 0), equals("last_hop", self.second, 1)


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
        fields = _Fields(m, self.sink, rdn=self._config.rdn)
        verdict, decides, decided = record(route(self._config), "verdict"), Signal(), Signal()
        self._decide(m, fields, verdict, decides)
        self._edit(m, fields)
        if self._config.rdn:
            self._read_labels(m, fields.header, verdict)

        blocked = self.routes.valid & ~decided & (fields.header.near_end() | self.sink.p.last)
        m.d.comb += [self.sink.ready.eq(self.source.ready & ~blocked), self.stamp.eq(fields.stamp)]
        m.d.comb += self.source.valid.eq(self.sink.valid & ~blocked & ~self._vanishes(fields))

        held = record(route(self._config), "held", reset_less=True)
        m.d.comb += self.routes.payload.eq(held)
        with m.If(~self.routes.valid):
            m.d.sync += [held.eq(verdict), self.routes.valid.eq(fires(self.sink) & decides & ~decided)]
        with m.Elif(self.routes.ready):
            m.d.sync += self.routes.valid.eq(0)
        with m.If(fires(self.sink)):
            m.d.sync += decided.eq((decided | decides) & ~self.sink.p.last)
        return m

    def _decide(self, m: Module, fields: _Fields, verdict: data.View, decides: Signal) -> None:
        """The forwarding function. It `decides` at the first beat where one of these cases holds."""
        first = fields.first
        tag = fields.header.choose("tag", fields.stamp, fields.second, first)
        not_final = (first.value == wire.TAG_STAMP) | (first.value == wire.TAG_ALARM)

        m.d.comb += decides.eq(1)
        with m.If(first.here & fields.rdn):
            with m.If(first.value == 0):
                m.d.comb += verdict.drop.eq(Drop.OUT_OF_HOPS)
            with m.Else():
                m.d.comb += verdict.by_label.eq(1)
        with m.Elif(first.here & ~fields.tags):
            m.d.comb += verdict.drop.eq(Drop.UNKNOWN_ETHERTYPE)
        with m.Elif(tag.here & tag.followed & (fields.stamp | ~not_final)):
            bounce = Mux(tag.value == wire.TAG_BOUNCE, self._ingress, 0)
            aim(m, verdict, port_bit(tag.value, self._config.ports) | bounce, self.carrier)
        with m.Elif(fields.alarm & fields.alarm_end.here):
            self._decide_alarm(m, fields, verdict)
        with m.Else():
            m.d.comb += [decides.eq(self.sink.p.last), verdict.drop.eq(Drop.TRUNCATED)]

    def _decide_alarm(self, m: Module, fields: _Fields, verdict: data.View) -> None:
        with m.If(self.own_alarm):
            m.d.comb += [verdict.ports.eq(self.carrier), verdict.flood.eq(1)]
        with m.Elif(~fields.sound_alarm):
            m.d.comb += verdict.drop.eq(Drop.BAD_ALARM)
        with m.Elif(fields.no_hops):
            m.d.comb += verdict.drop.eq(Drop.OUT_OF_HOPS)
        # An alarm on its last hop has done its work: it goes nowhere, and that is no drop.
        with m.Elif(~fields.last_hop):
            with m.If(self.may_relay):
                m.d.comb += [verdict.ports.eq(self.carrier & ~self._ingress), verdict.flood.eq(1)]
            with m.Else():
                m.d.comb += verdict.drop.eq(Drop.ALARM_RATE)

    def _edit(self, m: Module, fields: _Fields) -> None:
        """Takes one from a hop count, and closes the beat over popped tags."""
        lanes, sink, source = self._config.lanes, self.sink, self.source
        m.d.comb += source.payload.eq(sink.payload)

        hops = fields.second.value
        with m.If(fields.second.here & fields.alarm & ~self.own_alarm):
            fewer = source.p.data.word_select(fields.second.lane, 8)
            m.d.comb += fewer.eq(wire.MAX_ALARM_HOPS - 1)
            for count in range(2, wire.MAX_ALARM_HOPS):
                with m.If(hops == count):
                    m.d.comb += fewer.eq(count - 1)
        with m.If(fields.first.here & fields.rdn):
            m.d.comb += source.p.data.word_select(fields.first.lane, 8).eq(fields.first.value - 1)

        if lanes > 1:
            # Both tags are always in the same wide beat, as they start at an even offset.
            popped = named(m, "popped", self._pops_first(fields) + self._pops_second(fields))
            closed = named(m, "closed", sink.p.data >> Cat(0, 0, 0, popped))
            with m.If(popped != 0):
                m.d.comb += source.p.empty.eq(sink.p.empty + popped)
                for lane in range(lanes):
                    with m.If(lane >= fields.first.lane):
                        m.d.comb += source.p.data.word_select(lane, 8).eq(closed.word_select(lane, 8))

    def _vanishes(self, fields: _Fields) -> Value:
        """Whether the beat holds nothing but a popped tag."""
        return self._pops_first(fields) | self._pops_second(fields) if self._config.lanes == 1 else Const(0)

    @staticmethod
    def _pops_first(fields: _Fields) -> Value:
        return (
            fields.first.here & fields.first.followed & fields.tags & (fields.first.value != wire.TAG_ALARM)
        )

    @staticmethod
    def _pops_second(fields: _Fields) -> Value:
        return fields.second.here & fields.second.followed & fields.stamp

    @staticmethod
    def _read_labels(m: Module, header: Header, verdict: data.View) -> None:
        octets = [
            header.remember("label", byte, byte.value) for byte in map(header.at, range(2 * ADDRESS_LENGTH))
        ]
        m.d.comb += [
            verdict.primary.eq(Cat(*reversed(octets[:ADDRESS_LENGTH]))),
            verdict.emergency.eq(Cat(*reversed(octets[ADDRESS_LENGTH:]))),
        ]


def _is_port(tag: Value) -> Value:
    return ~tag.matches(0, *range(wire.TAG_LAST_PORT + 1, 256))
