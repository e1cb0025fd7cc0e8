"""The module `dumbnet_switch`: a layer of the switch behind plainly named Verilog ports."""

import enum
import re
from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, Const, Elaboratable, Module, ResetSignal, Signal, Value
from amaranth.back import verilog
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import ResetSynchronizer

from .config import Config, ConfigError
from .core import Core, control_members
from .mac.gmii import Gmii
from .mac.rgmii import LINES, DdrInput, DdrOutput, Rgmii
from .switch import DROP_PLACES, BufferedSwitch, GigabitSwitch

MODULE_NAME = "dumbnet_switch"

# Amaranth sets every word of a memory to zero. No frame buffer is read before it is written, and
# those lines would be nine tenths of the file and most of the time that a toolchain takes on it.
_BUFFER_CONTENTS = re.compile(r"  initial begin\n(?:    block_\d+\[\d+\] = .*\n)+  end\n")


class Layer(enum.Enum):
    """How much goes around the core, and so what its ports look like."""

    CORE = "core"
    STREAMS = "streams"
    GMII = "gmii"
    RGMII = "rgmii"

    @classmethod
    def outermost(cls, config: Config) -> "Layer":
        """All that there is for this width."""
        return cls.RGMII if config.lanes == 1 else cls.STREAMS


def receive_domain(m: Module, port: int, clock: Value) -> str:
    """Adds the domain of a PHY's receive clock, reset along with `sync`, and returns its name."""
    name = f"rx{port}"
    m.domains += ClockDomain(name)
    m.d.comb += ClockSignal(name).eq(clock)
    m.submodules[f"{name}_reset"] = ResetSynchronizer(ResetSignal(), domain=name)
    return name


def attach_rgmii(m: Module, switch: GigabitSwitch, index: int, domain: str) -> Rgmii:
    """Puts an RGMII adapter on one port. The caller connects its lines."""
    m.submodules[f"rgmii_{index + 1}"] = rgmii = Rgmii(domain)
    wiring.connect(m, rgmii.rx, switch.rx[index])
    wiring.connect(m, switch.tx[index], rgmii.tx)
    m.d.comb += switch.carrier[index].eq(rgmii.carrier)
    return rgmii


class _Top(Elaboratable):
    """Builds the module at once, because its `ports` must be known before it is elaborated."""

    def __init__(self, config: Config, layer: Layer) -> None:
        if layer in (Layer.GMII, Layer.RGMII) and config.lanes != 1:
            raise ConfigError(
                f"{layer.name} needs a width of 8; at {config.width} bits the ports are streams"
            )
        self._m = Module()
        self._config = config
        # The stubs leave out a domain's signals.
        sync: Any = ClockDomain("sync")
        self._m.domains += sync
        self.ports = [sync.clk]
        if config.simulated:
            self._input("reset", sync.rst)
        else:
            self.ports.append(sync.rst)

        if layer in (Layer.CORE, Layer.STREAMS):
            switch: wiring.Component = self._with_streams(
                Core(config) if layer is Layer.CORE else BufferedSwitch(config)
            )
        else:
            switch = self._with_macs(layer)
        self._m.submodules.switch = switch

        for name in control_members(config):
            if not (name == "carrier" and layer is Layer.RGMII):
                self._input(name, getattr(switch, name))
        for name in (*DROP_PLACES, "active"):
            if hasattr(switch, name):
                self._output(name, Cat(getattr(switch, name)))

    def elaborate(self, platform: object) -> Module:
        return self._m

    def _pin(self, name: str, width: int) -> Signal:
        pin = Signal(width, name=name)
        self.ports.append(pin)
        return pin

    def _input(self, name: str, target: Value) -> None:
        pin = self._pin(name, len(target))
        if self._config.simulated:
            # Verilator evaluates all logic that an input reaches again at every edge, and reset
            # reaches everything. A register in between makes the model about twice as fast.
            held = Signal.like(pin, name=f"{name}_held", reset_less=True)
            self._m.d.sync += held.eq(pin)
            pin = held
        self._m.d.comb += target.eq(pin)

    def _output(self, name: str, value: ValueLike) -> None:
        self._m.d.comb += self._pin(name, len(Value.cast(value))).eq(value)

    def _with_streams(self, switch: Core | BufferedSwitch) -> wiring.Component:
        for port, (rx, tx) in enumerate(zip(switch.rx, switch.tx, strict=True), start=1):
            self._stream_in(f"rx{port}", rx)
            self._stream_out(f"tx{port}", tx)
        return switch

    def _stream_in(self, name: str, frames: stream.Interface) -> None:
        lanes = self._config.lanes
        self._input(f"{name}_tvalid", frames.valid)
        self._input(f"{name}_tdata", frames.p.data)
        self._input(f"{name}_tlast", frames.p.last)
        if lanes > 1:
            keep = self._pin(f"{name}_tkeep", lanes)
            for lane in range(lanes):
                with self._m.If(keep[lane]):
                    self._m.d.comb += frames.p.empty.eq(lanes - 1 - lane)
        if len(frames.p.error):
            self._input(f"{name}_tuser", frames.p.error)
        else:
            self._output(f"{name}_tready", frames.ready)

    def _stream_out(self, name: str, frames: stream.Interface) -> None:
        lanes = self._config.lanes
        self._output(f"{name}_tvalid", frames.valid)
        self._output(f"{name}_tdata", frames.p.data)
        self._output(f"{name}_tlast", frames.p.last)
        if lanes > 1:
            self._output(f"{name}_tkeep", Const(2**lanes - 1, lanes) >> frames.p.empty)
        self._input(f"{name}_tready", frames.ready)

    def _with_macs(self, layer: Layer) -> wiring.Component:
        ports = range(1, self._config.ports + 1)
        if self._config.simulated:
            domains = ["sync" for _ in ports]
        else:
            domains = [receive_domain(self._m, port, self._pin(f"phy{port}_rx_clk", 1)) for port in ports]
        switch = GigabitSwitch(self._config, domains)
        for index, domain in enumerate(domains):
            name = f"phy{index + 1}"
            if layer is Layer.GMII:
                self._gmii(name, switch.rx[index], switch.tx[index])
            else:
                self._rgmii(name, attach_rgmii(self._m, switch, index, domain), domain)
        if layer is Layer.RGMII:
            self._output("carrier", switch.carrier)
        return switch

    def _gmii(self, name: str, rx: Gmii, tx: Gmii) -> None:
        self._input(f"{name}_rxd", rx.data)
        self._input(f"{name}_rx_dv", rx.valid)
        self._input(f"{name}_rx_er", rx.error)
        self._output(f"{name}_txd", tx.data)
        self._output(f"{name}_tx_en", tx.valid)
        self._output(f"{name}_tx_er", tx.error)

    def _rgmii(self, name: str, rgmii: Rgmii, domain: str) -> None:
        m = self._m
        m.submodules[f"{name}_in"] = inward = DdrInput(LINES, domain)
        # The clock leaves through the same kind of cell as the data, so that they stay aligned.
        m.submodules[f"{name}_out"] = outward = DdrOutput(LINES + 1)
        m.d.comb += [
            rgmii.rx_rise.eq(inward.rise),
            rgmii.rx_fall.eq(inward.fall),
            outward.rise.eq(Cat(rgmii.tx_rise, 1)),
            outward.fall.eq(Cat(rgmii.tx_fall, 0)),
        ]
        self._input(f"{name}_rxd", inward.pins[:4])
        self._input(f"{name}_rx_ctl", inward.pins[4])
        self._output(f"{name}_txd", outward.pins[:4])
        self._output(f"{name}_tx_ctl", outward.pins[4])
        self._output(f"{name}_tx_clk", outward.pins[5])


def to_verilog(config: Config, layer: Layer) -> str:
    """The switch as Verilog-2005 that uses no vendor's cells."""
    top = _Top(config, layer)
    text = verilog.convert(top, name=MODULE_NAME, ports=top.ports, emit_src=False, strip_internal_attrs=True)
    return _BUFFER_CONTENTS.sub("", text)
