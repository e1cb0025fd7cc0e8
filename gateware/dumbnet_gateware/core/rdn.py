"""RDN's forwarding (III-B): the port is the label's remainder by the switch's prime."""

from amaranth import Array, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import Config
from ..streams import Stage, big_endian, fires, frames, named, words
from ..wire import ADDRESS_LENGTH
from .route import LABEL_BITS, aim, port_bit, route


class Remainder(wiring.Component):
    """Divides a label by a constant with no divider, and takes a new one every cycle.

    A table gives what each 6 bits of the label add to the remainder, one LUT for each bit of the
    answer, and a tree of modular adders sums those. The result takes `LATENCY` cycles of `advance`.
    """

    DIGIT_BITS = 6
    LATENCY = 4

    label: Signal
    advance: Signal
    remainder: Signal

    def __init__(self, modulus: int) -> None:
        self._modulus = modulus
        super().__init__({"label": In(LABEL_BITS), "advance": In(1), "remainder": Out(range(modulus))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        modulus = self._modulus

        def register(value: Value) -> Signal:
            term = Signal(range(modulus), reset_less=True)
            with m.If(self.advance):
                m.d.sync += term.eq(value)
            return term

        def look_up(shift: int) -> Value:
            table = Array(
                Const((digit << shift) % modulus, range(modulus)) for digit in range(2**self.DIGIT_BITS)
            )
            return Value.cast(table[self.label[shift : shift + self.DIGIT_BITS]])

        terms = [register(look_up(shift)) for shift in range(0, LABEL_BITS, self.DIGIT_BITS)]
        while len(terms) > 1:
            sums = [left + right for left, right in zip(terms[::2], terms[1::2], strict=True)]
            terms = [register(Mux(total >= modulus, total - modulus, total)) for total in sums]
        m.d.comb += self.remainder.eq(terms[0])
        return m


class LabelRouter(wiring.Component):
    """Turns the labels of each route that is `by_label` into a port. Others pass unchanged.

    Both labels are divided at once, so falling back on the emergency label costs no time. Latency
    is `Remainder.LATENCY` + 1 cycles for every route, which keeps them in order.
    """

    sink: stream.Interface
    source: stream.Interface
    carrier: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        routes = stream.Signature(route(config))
        super().__init__({"sink": In(routes), "source": Out(routes), "carrier": In(config.ports)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config = self._config
        m.submodules.result = result = Stage(route(config))
        m.submodules.primary = primary = Remainder(config.primes[0])
        m.submodules.emergency = emergency = Remainder(config.primes[0])
        wiring.connect(m, result.source, wiring.flipped(self.source))

        advance = named(m, "advance", result.sink.ready | ~result.sink.valid)
        m.d.comb += [
            self.sink.ready.eq(advance),
            primary.advance.eq(advance),
            primary.label.eq(self.sink.p.primary),
            emergency.advance.eq(advance),
            emergency.label.eq(self.sink.p.emergency),
        ]

        valid, waiting = self.sink.valid, self.sink.payload
        for _ in range(Remainder.LATENCY):
            later_valid, later = Signal(), Signal(route(config), reset_less=True)
            with m.If(advance):
                m.d.sync += [later_valid.eq(valid), later.eq(waiting)]
            valid, waiting = later_valid, later
        m.d.comb += [result.sink.valid.eq(valid), result.sink.payload.eq(waiting)]

        first, second = port_bit(primary.remainder, config.ports), port_bit(emergency.remainder, config.ports)
        with m.If(waiting.by_label):
            # Labels that are equal need no test of their own: the second try fails like the first.
            swap = (first & ~self.carrier).any()
            m.d.comb += result.sink.p.swap.eq(swap)
            aim(m, result.sink.payload, Mux(swap, second, first), self.carrier)
        return m


class LabelSwap(wiring.Component):
    """While `swap` is set, writes `label` over the destination address of frames. No latency."""

    sink: stream.Interface
    source: stream.Interface
    swap: Signal
    label: Signal

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        super().__init__(
            {"sink": In(frames(lanes)), "source": Out(frames(lanes)), "swap": In(1), "label": In(LABEL_BITS)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wiring.connect(m, wiring.flipped(self.sink), wiring.flipped(self.source))

        parts = words(big_endian(self.label, ADDRESS_LENGTH), self._lanes)
        index = Signal(range(len(parts) + 1))
        with m.If(fires(self.sink) & self.sink.p.last):
            m.d.sync += index.eq(0)
        with m.Elif(fires(self.sink) & (index != len(parts))):
            m.d.sync += index.eq(index + 1)
        for position, part in enumerate(parts):
            with m.If(self.swap & (index == position)):
                m.d.comb += self.source.p.data[: len(part)].eq(part)
        return m
