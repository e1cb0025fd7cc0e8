//! A stamp: a switch's answer to tag 0.

use serde::{Deserialize, Serialize};

use super::{Port, SwitchId};

/// What a switch appends to a frame. The papers' switches fill in the ID alone and leave zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    /// Which switch it is.
    pub switch: SwitchId,
    /// The port that the frame came in by.
    pub ingress: Option<Port>,
    /// How many ports the switch has.
    pub ports: u8,
    /// The speed of the ingress port in kbit/s, with 0 for unlimited.
    pub speed_kbps: u32,
    /// The switch's two primes for the residue encodings, with 0 for none.
    pub primes: [u16; 2],
}

impl Stamp {
    /// The length on the wire.
    pub const LEN: usize = 16;

    /// Reads a stamp. Any 16 bytes are one.
    pub fn parse(bytes: &[u8; Stamp::LEN]) -> Stamp {
        let [switch @ .., ingress, ports, s0, s1, s2, s3, p0, p1, q0, q1] = *bytes;
        Stamp {
            switch: SwitchId::from_bytes(switch),
            ingress: Port::new(ingress),
            ports,
            speed_kbps: u32::from_be_bytes([s0, s1, s2, s3]),
            primes: [u16::from_be_bytes([p0, p1]), u16::from_be_bytes([q0, q1])],
        }
    }

    /// The bytes on the wire.
    pub fn emit(&self) -> [u8; Stamp::LEN] {
        let mut bytes = [0; Stamp::LEN];
        bytes[..6].copy_from_slice(&self.switch.to_bytes());
        bytes[6] = self.ingress.map_or(0, Port::get);
        bytes[7] = self.ports;
        bytes[8..12].copy_from_slice(&self.speed_kbps.to_be_bytes());
        bytes[12..14].copy_from_slice(&self.primes[0].to_be_bytes());
        bytes[14..].copy_from_slice(&self.primes[1].to_be_bytes());
        bytes
    }
}
