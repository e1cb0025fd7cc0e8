"""Frames for tests, written from the wire format and not from the gateware's constants."""

SWITCH_ID = 0xA1B2C3D4E5F6
ADDRESSES = bytes.fromhex("02000000000b 02000000000a")
PRIORITY = bytes.fromhex("8100 b000")
STAMP, ALARM, BOUNCE, END = 0, 0xFD, 0xFE, 0xFF


def filler(length: int) -> bytes:
    return bytes((0x41 + index) % 251 for index in range(length))


def tagged(*tags: int, payload: bytes = filler(50), priority: bytes = b"") -> bytes:
    return ADDRESSES + priority + b"\x98\x00" + bytes([*tags, END]) + payload


def sized(length: int, *tags: int) -> bytes:
    return tagged(*tags, payload=filler(length - 15 - len(tags)))


def rdn(primary: int, emergency: int, hops: int, payload: bytes = filler(50)) -> bytes:
    return primary.to_bytes(6) + emergency.to_bytes(6) + b"\x98\x02" + bytes([hops]) + payload


def alarm(hops: int, port: int, *, up: bool, changes: int, switch: int = SWITCH_ID) -> bytes:
    fields = bytes([ALARM, hops, port, up]) + changes.to_bytes(2)
    return padded(b"\xff" * 6 + switch.to_bytes(6) + b"\x98\x00" + fields)


def stamp(ingress: int, ports: int, speed_kbps: int, primes: tuple[int, int] = (0, 0)) -> bytes:
    numbers = speed_kbps.to_bytes(4) + primes[0].to_bytes(2) + primes[1].to_bytes(2)
    return SWITCH_ID.to_bytes(6) + bytes([ingress, ports]) + numbers


def padded(frame: bytes) -> bytes:
    return frame.ljust(60, b"\0")
