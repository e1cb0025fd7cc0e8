"""Proofs about the crossbar, for every behaviour of its inputs and outputs.

A harness leaves all of those free and raises a flag when a property breaks. Yosys turns it into an
and-inverter graph, and ABC searches that for a way to raise the flag.
"""

import re
from pathlib import Path

import pytest
from amaranth import Cat, Module, Mux, Signal
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dumbnet_gateware import tools
from dumbnet_gateware.core.crossbar import Crossbar, RoundRobin
from dumbnet_gateware.streams import fires

from .needs import need


class Harness(wiring.Component):
    """Offers the crossbar any routes and frames, and stalls any of its streams at any time."""

    def __init__(self, crossbar: Crossbar) -> None:
        self.crossbar = crossbar
        self.ports = ports = len(crossbar.inputs)
        free = {name: In(ports) for name in ("start", "flood", "valid", "last", "ready")}
        super().__init__({**free, "wanted": In(ports * ports), "broken": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crossbar = crossbar = self.crossbar
        for index, (frame, route) in enumerate(zip(crossbar.inputs, crossbar.routes, strict=True)):
            # Like pop-label: a route stays until it is taken, and only a flood has several ports.
            wanted = self.wanted.word_select(index, self.ports)
            with m.If(~route.valid | route.ready):
                m.d.sync += [
                    route.valid.eq(self.start[index]),
                    route.p.flood.eq(self.flood[index]),
                    route.p.ports.eq(Mux(self.flood[index], wanted, wanted & -wanted)),
                ]
            m.d.comb += [
                frame.valid.eq(self.valid[index]),
                frame.p.last.eq(self.last[index]),
                crossbar.outputs[index].ready.eq(self.ready[index]),
            ]
        self.watch(m)
        return m

    def watch(self, m: Module) -> None:
        raise NotImplementedError


class Interleaving(Harness):
    """From a first beat to a last, all that an output sends is one input's frame, beat after beat."""

    def watch(self, m: Module) -> None:
        # Each beat says which input it is from, whether it starts a frame, and whether it is odd.
        for index, frame in enumerate(self.crossbar.inputs):
            inside, odd = Signal(), Signal()
            m.d.comb += frame.p.data.eq(index << 2 | Cat(inside, odd))
            with m.If(fires(frame)):
                m.d.sync += [inside.eq(~frame.p.last), odd.eq(~odd & ~frame.p.last)]

        for output in self.crossbar.outputs:
            inside, odd, sender = Signal(), Signal(), Signal(range(self.ports))
            with m.If(fires(output)):
                m.d.sync += [
                    inside.eq(~output.p.last),
                    odd.eq(~odd & ~output.p.last),
                    sender.eq(output.p.data[2:]),
                ]
                with m.If((output.p.data[:2] != Cat(inside, odd)) | (inside & (output.p.data[2:] != sender))):
                    m.d.comb += self.broken.eq(1)


def patience(ports: int) -> int:
    """A flood may wait for one flood of each other input, and each of those for every input."""
    return 2 * ports * ports


class Starvation(Harness):
    """Every input's frame is through within `patience` willing cycles, whatever the others do.

    In a willing cycle every output is ready and every input offers a last beat. Any number of other
    cycles may come between, so frames are of any length and stalls of any duration.
    """

    def __init__(self, crossbar: Crossbar, victim: int) -> None:
        self._victim = victim
        super().__init__(crossbar)

    def watch(self, m: Module) -> None:
        route = self.crossbar.routes[self._victim]
        waited = Signal(range(patience(self.ports) + 1))
        with m.If(~route.valid | route.ready):
            m.d.sync += waited.eq(0)
        with m.Elif(Cat(self.valid, self.last, self.ready).all()):
            m.d.sync += waited.eq(waited + 1)
        m.d.comb += self.broken.eq(waited == patience(self.ports))


def check(harness: Harness, search: str, folder: Path) -> str:
    """Runs one of ABC's engines on the harness, and returns what it printed."""
    need("yosys", "yosys-abc")
    (folder / "harness.v").write_text(verilog.convert(harness, emit_src=False))
    script = "synth -flatten -top top; dffunmap; aigmap; opt_clean -purge; write_aiger -zinit harness.aig"
    tools.run(["yosys", "-q", "-p", script, "harness.v"], folder)
    return tools.run(["yosys-abc", "-c", f"read harness.aig; strash; dc2; {search}"], folder)


def holds_for_ever(harness: Harness, folder: Path) -> bool:
    answer = re.search("Property proved|was asserted in frame", output := check(harness, "pdr", folder))
    assert answer, output
    return answer[0] == "Property proved"


@pytest.mark.parametrize("ports", [2, 3, 4, pytest.param(6, marks=pytest.mark.long)])
def test_frames_never_interleave_on_an_output(ports: int, tmp_path: Path) -> None:
    assert holds_for_ever(Interleaving(Crossbar(ports, lanes=1)), tmp_path)


@pytest.mark.parametrize("ports", [2, 3, pytest.param(4, marks=pytest.mark.long)])
def test_no_input_starves(ports: int, tmp_path: Path) -> None:
    for victim in range(ports):
        assert holds_for_ever(Starvation(Crossbar(ports, lanes=1), victim), tmp_path)


class Hasty(RoundRobin):
    """Chooses a new owner in every cycle."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.sync += self.busy.eq(self.requests.any())
        self.choose_owner(m)
        return m


class Unfair(RoundRobin):
    """Always prefers the last input."""

    def choose_owner(self, m: Module) -> None:
        for index, request in enumerate(self.requests):
            with m.If(request):
                m.d.sync += self.owner.eq(index)


def test_the_proofs_catch_a_broken_arbiter(tmp_path: Path) -> None:
    hasty, unfair = Crossbar(3, lanes=1), Crossbar(3, lanes=1)
    hasty.arbiter, unfair.arbiter = Hasty, Unfair
    assert not holds_for_ever(Interleaving(hasty), tmp_path)
    assert not holds_for_ever(Starvation(unfair, victim=0), tmp_path)
