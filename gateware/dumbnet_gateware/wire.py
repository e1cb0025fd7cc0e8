"""The numbers of the wire format that a switch needs. docs/wire.md describes the format."""

from amaranth.lib import enum

ADDRESS_LENGTH = 6
ETHERTYPE_OFFSET = 12
HEADER_LENGTH = 14
PRIORITY_TAG_LENGTH = 4
STAMP_LENGTH = 16
FCS_LENGTH = 4

# Neither length counts the FCS.
MIN_FRAME_LENGTH = 60
MAX_FRAME_LENGTH = 9216

ETHERTYPE_PRIORITY = b"\x81\x00"
ETHERTYPE_TAGS = b"\x98\x00"
ETHERTYPE_RDN = b"\x98\x02"

TAG_STAMP = 0
TAG_LAST_PORT = 250
TAG_ALARM = 0xFD
TAG_BOUNCE = 0xFE

MAX_ALARM_HOPS = 5


class Drop(enum.Enum, shape=4):
    """Why a frame went nowhere."""

    NONE = 0

    TRUNCATED = 1
    UNKNOWN_ETHERTYPE = 2
    NO_SUCH_PORT = 3  # whatever the tag or label is instead: the end of the path, say
    PORT_DOWN = 4
    OUT_OF_HOPS = 5
    BAD_ALARM = 6
    ALARM_RATE = 7

    # The core never gives these: they come from the buffers and MACs around it.
    RUNT = 8
    TOO_LONG = 9
    BAD_FCS = 10
    BUFFER_FULL = 11
