//! Why a switch drops a frame.

use dumbnet_stack::drops::Reason;
use dumbnet_stack::wire;

/// Why a frame went nowhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Dropped {
    /// The frame ends before it says where to go.
    Truncated,
    /// The frame is, or with a stamp would be, longer than any may be.
    TooLong,
    /// The switch does not speak the EtherType.
    UnknownEtherType,
    /// The path ends here, and a switch is no destination.
    PathEnded,
    /// The tag means nothing, or nothing after a stamp.
    BadTag,
    /// The label names no port.
    BadLabel,
    /// The label needs a prime that the switch was not given.
    NoPrime,
    /// The switch has fewer ports.
    NoSuchPort,
    /// The port has no cable, or no carrier.
    PortDown,
    /// The frame has crossed as many switches as it may.
    OutOfHops,
    /// A field of an alarm means nothing.
    BadAlarm,
    /// Too many alarms came too quickly to pass this one on.
    AlarmRate,
}

impl Reason for Dropped {
    fn name(self) -> &'static str {
        match self {
            Dropped::Truncated => "truncated",
            Dropped::TooLong => "too_long",
            Dropped::UnknownEtherType => "unknown_ethertype",
            Dropped::PathEnded => "path_ended",
            Dropped::BadTag => "bad_tag",
            Dropped::BadLabel => "bad_label",
            Dropped::NoPrime => "no_prime",
            Dropped::NoSuchPort => "no_such_port",
            Dropped::PortDown => "port_down",
            Dropped::OutOfHops => "out_of_hops",
            Dropped::BadAlarm => "bad_alarm",
            Dropped::AlarmRate => "alarm_rate",
        }
    }
}

/// Of all that a switch parses, only an alarm can be wrong in another way than its length.
impl From<wire::Error> for Dropped {
    fn from(error: wire::Error) -> Dropped {
        match error {
            wire::Error::Truncated(_) => Dropped::Truncated,
            _ => Dropped::BadAlarm,
        }
    }
}
