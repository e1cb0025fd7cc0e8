"""The way from one port to the crossbar."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import Config
from ..streams import Queue, Stage, beat, frames
from .packer import Packer
from .pop_label import PopLabel
from .rdn import LabelRouter, LabelSwap
from .route import route
from .stamper import Stamper, spoke


class Ingress(wiring.Component):
    """Gives each frame of `sink` as it is to leave, on `source`, and where to, on `routes`.

    The addresses come before the tag, so the start of a frame waits in a short queue until its
    route is known. A route must be taken with its frame's last beat, not before.
    """

    sink: stream.Interface
    source: stream.Interface
    routes: stream.Interface
    carrier: Signal
    spoke: data.View
    speed_kbps: Signal
    own_alarm: Signal
    may_relay: Signal

    def __init__(self, config: Config, port: int) -> None:
        self._config = config
        self._port = port
        super().__init__(
            {
                "sink": In(frames(config.lanes)),
                "source": Out(frames(config.lanes)),
                "routes": Out(stream.Signature(route(config))),
                "carrier": In(config.ports),
                "spoke": In(spoke(config.lanes)),
                "speed_kbps": In(32),
                "own_alarm": In(1),
                "may_relay": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config, lanes = self._config, self._config.lanes
        m.submodules.pop_label = pop_label = PopLabel(config, self._port)
        m.submodules.stamper = stamper = Stamper(lanes, self._port)
        m.d.comb += [
            pop_label.carrier.eq(self.carrier),
            pop_label.own_alarm.eq(self.own_alarm),
            pop_label.may_relay.eq(self.may_relay),
            stamper.wanted.eq(pop_label.stamp),
            stamper.spoke.eq(self.spoke),
            stamper.speed_kbps.eq(self.speed_kbps),
        ]

        frame_path: dict[str, Step] = {}
        route_path: dict[str, Step] = {}
        if lanes > 1:
            frame_path |= {"edited": Stage(beat(lanes)), "packer": Packer(lanes)}
        frame_path["queue"] = Queue(beat(lanes))
        if config.rdn:
            route_path["label_router"] = router = LabelRouter(config)
            frame_path["label_swap"] = swap = LabelSwap(lanes)
            m.d.comb += [
                router.carrier.eq(self.carrier),
                swap.swap.eq(router.source.p.swap),
                swap.label.eq(router.source.p.emergency),
            ]
        elif lanes > 1:
            # A short wide frame leaves no slack: its route must be ready as the one before it ends.
            route_path["next_route"] = Stage(route(config))

        wiring.connect(m, wiring.flipped(self.sink), pop_label.sink)
        wiring.connect(m, pop_label.source, stamper.sink)
        wiring.connect(m, chain(m, stamper.source, frame_path), wiring.flipped(self.source))
        wiring.connect(m, chain(m, pop_label.routes, route_path), wiring.flipped(self.routes))
        return m


Step = Stage | Packer | Queue | LabelRouter | LabelSwap


def chain(m: Module, start: stream.Interface, steps: dict[str, Step]) -> stream.Interface:
    """Adds `steps` to the module in a row after `start`, and returns the end of the row."""
    for name, step in steps.items():
        m.submodules[name] = step
        wiring.connect(m, start, step.sink)
        start = step.source
    return start
