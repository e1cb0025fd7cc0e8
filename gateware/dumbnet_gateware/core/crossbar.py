"""The crossbar: any input to any outputs, a whole frame at a time."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..streams import Stage, beat, fires, frames, select


class RoundRobin(wiring.Component):
    """Gives one resource to each input that asks for it, in turn.

    A request is granted one cycle after the resource is free, and kept until `release`.
    """

    requests: Signal
    release: Signal
    busy: Signal
    owner: Signal

    def __init__(self, inputs: int) -> None:
        super().__init__(
            {"requests": In(inputs), "release": In(1), "busy": Out(1), "owner": Out(range(inputs))}
        )

    def held_by(self, index: int) -> Value:
        """Whether that input has the resource."""
        return self.busy & (self.owner == index)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.If(~self.busy):
            m.d.sync += self.busy.eq(self.requests.any())
            self.choose_owner(m)
        with m.Elif(self.release):
            m.d.sync += self.busy.eq(0)
        return m

    def choose_owner(self, m: Module) -> None:
        """Picks the first request after the last owner or, failing that, the first of all."""
        # The last assignment that applies is the one that counts.
        last_first = list(reversed(range(len(self.requests))))
        for index in last_first:
            with m.If(self.requests[index]):
                m.d.sync += self.owner.eq(index)
        for index in last_first:
            with m.If(self.requests[index] & (self.owner < index)):
                m.d.sync += self.owner.eq(index)


class Crossbar(wiring.Component):
    """Sends each frame of `inputs` to the outputs that the matching entry of `routes` names.

    A route is taken together with its frame's last beat. The first beat appears two cycles after
    the route if the outputs are free, and a frame then moves at the pace of its slowest output.

    Two floods that each held some outputs and waited for the rest would wait for ever, so floods
    take turns before they ask for any. No other frame waits while it holds an output.
    """

    inputs: list[stream.Interface]
    routes: list[stream.Interface]
    outputs: list[stream.Interface]

    arbiter = RoundRobin

    def __init__(self, ports: int, lanes: int) -> None:
        self._lanes = lanes
        route = data.StructLayout({"ports": ports, "flood": 1})
        super().__init__(
            {
                "inputs": In(frames(lanes)).array(ports),
                "routes": In(stream.Signature(route)).array(ports),
                "outputs": Out(frames(lanes)).array(ports),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ports = range(len(self.inputs))
        arbiters = [self.arbiter(len(ports)) for _ in ports]
        stages = [Stage(beat(self._lanes)) for _ in ports]

        m.submodules.flood_turn = flood_turn = self.arbiter(len(ports))
        m.d.comb += [
            flood_turn.requests.eq(Cat(route.valid & route.p.flood for route in self.routes)),
            flood_turn.release.eq(Cat(route.ready for route in self.routes).bit_select(flood_turn.owner, 1)),
        ]

        asking, moving = Signal(len(ports)), Signal(len(ports))
        for index, (frame, route) in enumerate(zip(self.inputs, self.routes, strict=True)):
            open_outputs = Cat(arbiters[port].held_by(index) & stages[port].sink.ready for port in ports)
            m.d.comb += [
                asking[index].eq(route.valid & (~route.p.flood | flood_turn.held_by(index))),
                frame.ready.eq(asking[index] & ~(route.p.ports & ~open_outputs).any()),
                moving[index].eq(fires(frame)),
                route.ready.eq(moving[index] & frame.p.last),
            ]

        payloads = [Value.cast(frame.payload) for frame in self.inputs]
        for port, (arbiter, stage) in enumerate(zip(arbiters, stages, strict=True)):
            m.submodules[f"arbiter_{port + 1}"] = arbiter
            m.submodules[f"output_{port + 1}"] = stage
            m.d.comb += [
                arbiter.requests.eq(asking & Cat(route.p.ports[port] for route in self.routes)),
                arbiter.release.eq(stage.sink.valid & stage.sink.p.last),
                stage.sink.valid.eq(arbiter.busy & moving.bit_select(arbiter.owner, 1)),
                stage.sink.payload.eq(select(arbiter.owner, payloads)),
            ]
            wiring.connect(m, stage.source, wiring.flipped(self.outputs[port]))
        return m
