"""What pop-label decides about a frame."""

from amaranth import Cat, Module, Value
from amaranth.lib import data

from ..config import Config
from ..streams import named
from ..wire import ADDRESS_LENGTH, Drop

LABEL_BITS = 8 * ADDRESS_LENGTH


def route(config: Config) -> data.StructLayout:
    """Where a frame goes. Bit 0 of `ports` is port 1, and only a `flood` names more than one.

    With no ports the frame is discarded, and `drop` says why. The other fields have no bits
    unless this is the RDN variant. They hold the labels as numbers, and whether those are yet to be
    turned into `ports`; or, once they have been, whether the emergency label was used.
    """
    rdn = int(config.rdn)
    return data.StructLayout(
        {
            "ports": config.ports,
            "flood": 1,
            "drop": Drop,
            "by_label": rdn,
            "swap": rdn,
            "primary": rdn * LABEL_BITS,
            "emergency": rdn * LABEL_BITS,
        }
    )


def port_bit(number: Value, ports: int) -> Value:
    """A port's number as a set of ports, which is empty if the switch has no such port."""
    return Cat(number == port for port in range(1, ports + 1))


def aim(m: Module, target: data.View, wanted: Value, carrier: Value) -> None:
    """Points the route `target` at the one port in `wanted`, unless that is absent or down."""
    wanted = named(m, "wanted", wanted)
    m.d.comb += target.ports.eq(wanted & carrier)
    with m.If(~wanted.any()):
        m.d.comb += target.drop.eq(Drop.NO_SUCH_PORT)
    with m.Elif(~(wanted & carrier).any()):
        m.d.comb += target.drop.eq(Drop.PORT_DOWN)
