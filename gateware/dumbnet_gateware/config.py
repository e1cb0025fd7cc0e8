"""The parameters of a switch."""

from dataclasses import dataclass

from .wire import MAX_ALARM_HOPS

MIN_PORTS = 2
MAX_PORTS = 64
MAX_PRIME = 0xFFFF

# By width in bits: the clock in Hz, and the speed in kbit/s that it gives.
_RATES = {8: (125_000_000, 1_000_000), 64: (156_250_000, 10_000_000)}


class ConfigError(ValueError):
    """The parameters describe a switch that cannot be built."""


@dataclass(frozen=True)
class Config:
    """Everything that is fixed when a switch is built. Its ID is not: that is an input."""

    ports: int

    width: int = 8
    """Bits per clock cycle: 8 for 1 Gbit/s, 64 for 10."""

    primes: tuple[int, ...] = ()
    """Up to two. With any, the switch also forwards RDN frames, by the first."""

    alarm_hops: int = 2
    """The hops that the switch's own alarms start with."""

    simulated: bool = False
    """For a bench that does not run in real time: there is one clock, and each `millisecond` and
    the ports' `speeds` are inputs."""

    def __post_init__(self) -> None:
        if not MIN_PORTS <= self.ports <= MAX_PORTS:
            raise ConfigError(f"a switch has {MIN_PORTS} to {MAX_PORTS} ports, not {self.ports}")
        if self.width not in _RATES:
            raise ConfigError(f"the width is 8 (1 Gbit/s) or 64 (10 Gbit/s), not {self.width}")
        if not 1 <= self.alarm_hops <= MAX_ALARM_HOPS:
            raise ConfigError(f"alarms start with 1 to {MAX_ALARM_HOPS} hops, not {self.alarm_hops}")
        if len(self.primes) > 2:
            raise ConfigError(f"a switch has at most 2 primes, not {len(self.primes)}")
        for prime in self.primes:
            if not 2 <= prime <= MAX_PRIME or any(prime % divisor == 0 for divisor in range(2, prime)):
                raise ConfigError(f"{prime} is not a prime below {MAX_PRIME + 1}")

    @property
    def lanes(self) -> int:
        """Bytes per clock cycle."""
        return self.width // 8

    @property
    def rdn(self) -> bool:
        """Whether this is the RDN variant."""
        return bool(self.primes)

    @property
    def clock_hz(self) -> int:
        """The clock that gives line rate."""
        return _RATES[self.width][0]

    @property
    def speed_kbps(self) -> int:
        """The line rate, as stamps report it."""
        return _RATES[self.width][1]
