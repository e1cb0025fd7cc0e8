"""The core of the switch: pop-label at each input, then a crossbar (DumbNet 5.3)."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import Config
from ..streams import Merge, frames
from ..wire import ADDRESS_LENGTH, Drop
from .alarms import AlarmSource, RelayBudget, Ticker
from .crossbar import Crossbar
from .ingress import Ingress
from .stamper import StampWheel


def control_members(config: Config) -> dict[str, wiring.Member]:
    """The inputs, other than frames, that every layer hands down to the core."""
    members = {"switch_id": In(8 * ADDRESS_LENGTH), "carrier": In(config.ports)}
    if config.simulated:
        members |= {"millisecond": In(1), "speeds": In(32 * config.ports)}
    return members


class Core(wiring.Component):
    """Forwards frames from `rx` to `tx`, whose entry 0 is port 1. Frames have no FCS.

    It is cut-through: at 8 bits a frame starts to leave 17 cycles after it starts to arrive, 1 more
    with a stamp and 4 more with a priority tag. So the core cannot drop a frame for its length.
    A stalled output stalls the inputs that send to it, and no frame is lost to that.

    `dropped` gives, for one cycle, why a frame of that input went nowhere.
    """

    rx: list[stream.Interface]
    tx: list[stream.Interface]
    dropped: list[Signal]
    switch_id: Signal
    carrier: Signal
    millisecond: Signal
    speeds: Signal

    def __init__(self, config: Config) -> None:
        self.config = config
        super().__init__(
            {
                "rx": In(frames(config.lanes)).array(config.ports),
                "tx": Out(frames(config.lanes)).array(config.ports),
                "dropped": Out(Drop).array(config.ports),
                **control_members(config),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config = self.config
        m.submodules.crossbar = crossbar = Crossbar(config.ports, config.lanes)
        m.submodules.alarms = alarms = AlarmSource(config)
        m.submodules.budget = budget = RelayBudget()
        m.submodules.wheel = wheel = StampWheel(config)
        m.submodules.merge = merge = Merge(config.lanes)

        if config.simulated:
            millisecond = self.millisecond
        else:
            m.submodules.ticker = ticker = Ticker(config.clock_hz // 1000)
            m.d.comb += ticker.step.eq(1)
            millisecond = ticker.tick
        m.d.comb += [
            wheel.switch_id.eq(self.switch_id),
            alarms.carrier.eq(self.carrier),
            alarms.switch_id.eq(self.switch_id),
            alarms.millisecond.eq(millisecond),
            budget.millisecond.eq(millisecond),
        ]
        m.d.sync += budget.spent.eq(Cat(route.ready & route.p.flood for route in crossbar.routes).any())

        for index in range(config.ports):
            m.submodules[f"ingress_{index + 1}"] = ingress = Ingress(config, port=index + 1)
            if index == 0:
                # The switch's own alarms share port 1's way in, which saves the crossbar an input.
                wiring.connect(m, wiring.flipped(self.rx[index]), merge.sink)
                wiring.connect(m, alarms.source, merge.urgent)
                wiring.connect(m, merge.source, ingress.sink)
                m.d.comb += ingress.own_alarm.eq(merge.is_urgent)
            else:
                wiring.connect(m, wiring.flipped(self.rx[index]), ingress.sink)
            wiring.connect(m, ingress.source, crossbar.inputs[index])
            wiring.connect(m, crossbar.outputs[index], wiring.flipped(self.tx[index]))

            route = crossbar.routes[index]
            m.d.comb += [
                ingress.carrier.eq(self.carrier),
                ingress.spoke.eq(wheel.spoke),
                ingress.speed_kbps.eq(self.speeds.word_select(index, 32) if config.simulated else 0),
                ingress.may_relay.eq(budget.available),
                route.valid.eq(ingress.routes.valid),
                route.p.ports.eq(ingress.routes.p.ports),
                route.p.flood.eq(ingress.routes.p.flood),
                ingress.routes.ready.eq(route.ready),
            ]
            m.d.sync += self.dropped[index].eq(Drop.NONE)
            with m.If(route.ready):
                m.d.sync += self.dropped[index].eq(ingress.routes.p.drop)
        return m
