"""What the two halves of the MAC share: the byte-wide interface to a PHY, and the framing."""

from amaranth import Signal
from amaranth.lib import wiring
from amaranth.lib.crc import Processor, catalog
from amaranth.lib.wiring import Out

PREAMBLE = 0x55
START_OF_FRAME = 0xD5
PREAMBLE_LENGTH = 8
GAP_LENGTH = 12


class Gmii(wiring.PureInterface):
    """One direction of GMII. `valid` is RX_DV or TX_EN, and `error` is RX_ER or TX_ER."""

    data: Signal
    valid: Signal
    error: Signal


GMII = wiring.Signature({"data": Out(8), "valid": Out(1), "error": Out(1)})


def frame_check() -> Processor:
    """Computes the FCS, a byte each cycle."""
    return catalog.CRC32_ETHERNET(data_width=8).create()
