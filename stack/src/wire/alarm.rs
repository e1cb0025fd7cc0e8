//! An alarm: the one frame that a switch makes itself, when a port changes state.

use serde::{Deserialize, Serialize};

use super::{Error, EtherType, Header, MIN_FRAME_LEN, Mac, Port, SwitchId, Tag, take};

/// A switch's word that one of its ports went down or came up (DumbNet 4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Alarm {
    /// The switch that saw the change.
    pub switch: SwitchId,
    /// How many more cables the alarm may cross, this one included.
    pub hops_left: u8,
    /// The port that changed.
    pub port: Port,
    /// Whether the port now has carrier.
    pub up: bool,
    /// How often the port has changed since the switch started. It tells a late copy from news.
    pub changes: u16,
}

impl Alarm {
    /// The hops that an alarm starts with, unless a switch is told otherwise.
    pub const DEFAULT_HOPS: u8 = 2;
    /// More hops than this count as this many.
    pub const MAX_HOPS: u8 = 5;

    /// Reads a whole frame whose first tag is [`Tag::Alarm`].
    pub fn parse(frame: &[u8]) -> Result<Alarm, Error> {
        let (header, mut rest) = Header::parse(frame)?;
        let [tag, hops_left, port, state, high, low] = take(&mut rest, "alarm")?;
        if header.ethertype != EtherType::TAGS || Tag::from_byte(tag) != Tag::Alarm {
            return Err(Error::Invalid("alarm tag"));
        }
        if state > 1 {
            return Err(Error::Invalid("alarm state"));
        }
        Ok(Alarm {
            switch: SwitchId::from_bytes(header.source.0),
            hops_left,
            port: Port::new(port).ok_or(Error::Invalid("alarm port"))?,
            up: state == 1,
            changes: u16::from_be_bytes([high, low]),
        })
    }

    /// The whole frame.
    pub fn emit(&self) -> [u8; MIN_FRAME_LEN] {
        let mut frame = [0; MIN_FRAME_LEN];
        frame[..6].copy_from_slice(&Mac::BROADCAST.0);
        frame[6..12].copy_from_slice(&self.switch.to_bytes());
        frame[12..14].copy_from_slice(&EtherType::TAGS.0.to_be_bytes());
        frame[14..18].copy_from_slice(&[
            Tag::Alarm.to_byte(),
            self.hops_left,
            self.port.get(),
            self.up.into(),
        ]);
        frame[18..20].copy_from_slice(&self.changes.to_be_bytes());
        frame
    }
}
