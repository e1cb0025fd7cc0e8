"""The core with buffers around it, and with MACs around those."""

from collections.abc import Sequence

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .buffer import FrameBuffer
from .config import Config, ConfigError
from .core import Core, control_members
from .mac.gmii import GMII, Gmii
from .mac.receiver import Receiver
from .mac.transmitter import Transmitter
from .streams import frames
from .wire import MIN_FRAME_LENGTH, Drop

DROP_PLACES = ("rx_dropped", "dropped", "tx_dropped")


def status_members(config: Config) -> dict[str, wiring.Member]:
    """Why each port lost a frame in this cycle: on its way in, in the core, and on its way out.

    `active` is never clear for more than a few dozen cycles while a buffer holds a whole frame.
    """
    return {place: Out(Drop).array(config.ports) for place in DROP_PLACES} | {"active": Out(1)}


class BufferedSwitch(wiring.Component):
    """The core with a frame buffer on each side of each port, ready for MACs of any width.

    `rx` is never stalled, and `tx` never pauses inside a frame. An output that stalls loses its
    own frames and holds up no others.
    """

    rx: list[stream.Interface]
    tx: list[stream.Interface]
    rx_dropped: list[Signal]
    dropped: list[Signal]
    tx_dropped: list[Signal]
    active: Signal
    switch_id: Signal
    carrier: Signal

    def __init__(self, config: Config) -> None:
        self.config = config
        super().__init__(
            {
                "rx": In(frames(config.lanes, error=True, always_ready=True)).array(config.ports),
                "tx": Out(frames(config.lanes)).array(config.ports),
                **status_members(config),
                **control_members(config),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config = self.config
        m.submodules.core = core = Core(config)
        m.d.comb += [getattr(core, name).eq(getattr(self, name)) for name in control_members(config)]
        m.d.sync += self.active.eq(Cat(frames.valid for frames in [*core.rx, *core.tx, *self.tx]).any())

        for index in range(config.ports):
            m.submodules[f"rx_buffer_{index + 1}"] = inbound = FrameBuffer(config, shortest=MIN_FRAME_LENGTH)
            m.submodules[f"tx_buffer_{index + 1}"] = outbound = FrameBuffer(config)
            wiring.connect(m, wiring.flipped(self.rx[index]), inbound.sink)
            wiring.connect(m, inbound.source, core.rx[index])
            wiring.connect(m, outbound.source, wiring.flipped(self.tx[index]))
            m.d.comb += [
                core.tx[index].ready.eq(1),
                outbound.sink.valid.eq(core.tx[index].valid),
                outbound.sink.payload.eq(core.tx[index].payload.as_value()),
                self.rx_dropped[index].eq(inbound.dropped),
                self.dropped[index].eq(core.dropped[index]),
                self.tx_dropped[index].eq(outbound.dropped),
            ]
        return m


class GigabitSwitch(wiring.Component):
    """The whole switch, with GMII at each port.

    Each entry of `rx` is in the matching clock domain of `rx_domains`. All else is in `sync`, which
    must run at 125 MHz.
    """

    rx: list[Gmii]
    tx: list[Gmii]
    active: Signal
    switch_id: Signal
    carrier: Signal

    def __init__(self, config: Config, rx_domains: Sequence[str]) -> None:
        if config.lanes != 1:
            raise ConfigError(f"the Gigabit MAC needs a width of 8, not {config.width}")
        self.config = config
        self._rx_domains = rx_domains
        super().__init__(
            {
                "rx": In(GMII).array(config.ports),
                "tx": Out(GMII).array(config.ports),
                **status_members(config),
                **control_members(config),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.buffered = inner = BufferedSwitch(self.config)
        m.d.comb += [getattr(inner, name).eq(getattr(self, name)) for name in control_members(self.config)]
        m.d.comb += self.active.eq(inner.active)

        for index, domain in enumerate(self._rx_domains):
            m.submodules[f"receiver_{index + 1}"] = receiver = Receiver(domain)
            m.submodules[f"transmitter_{index + 1}"] = transmitter = Transmitter()
            wiring.connect(m, wiring.flipped(self.rx[index]), receiver.phy)
            wiring.connect(m, receiver.source, inner.rx[index])
            wiring.connect(m, inner.tx[index], transmitter.sink)
            wiring.connect(m, transmitter.phy, wiring.flipped(self.tx[index]))
            m.d.comb += [
                getattr(self, place)[index].eq(getattr(inner, place)[index]) for place in DROP_PLACES
            ]
        return m
