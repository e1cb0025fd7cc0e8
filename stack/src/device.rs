//! The device under an embedded host's smoltcp.
//!
//! It has no queues: it lends smoltcp at most one received packet, and hands each packet that smoltcp
//! writes to a closure. It is an IP device, because the agent knows the Ethernet addresses, and it
//! claims to offload all that smoltcp does slowly or not at all. So the closure has to fill in TCP and
//! UDP checksums and to cut packets down to the real MTU, and the caller has to verify and reassemble.

use std::num::NonZeroUsize;

use smoltcp::phy::{self, Checksum, DeviceCapabilities, Medium};
use smoltcp::time::Instant;

/// The most that an IP length field can say. IPv6's does not count its 40-byte header.
const LONGEST: usize = 65_535;

/// A device that lives for one call into smoltcp.
#[derive(Debug)]
pub struct Device<'a, F> {
    received: Option<&'a [u8]>,
    scratch: &'a mut Vec<u8>,
    emit: F,
}

impl<'a, F: FnMut(&mut [u8])> Device<'a, F> {
    /// smoltcp will read `received`, and write its own packets in `scratch`, for `emit`.
    pub fn new(received: Option<&'a [u8]>, scratch: &'a mut Vec<u8>, emit: F) -> Device<'a, F> {
        Device { received, scratch, emit }
    }
}

/// The packet that smoltcp is about to read.
#[derive(Debug)]
pub struct RxToken<'a>(&'a [u8]);

/// Room for the packet that smoltcp is about to write.
#[derive(Debug)]
pub struct TxToken<'a, F> {
    scratch: &'a mut Vec<u8>,
    emit: &'a mut F,
}

impl<F: FnMut(&mut [u8])> phy::Device for Device<'_, F> {
    type RxToken<'a>
        = RxToken<'a>
    where
        Self: 'a;
    type TxToken<'a>
        = TxToken<'a, F>
    where
        Self: 'a;

    fn receive(&mut self, _: Instant) -> Option<(RxToken<'_>, TxToken<'_, F>)> {
        Some((RxToken(self.received.take()?), TxToken { scratch: self.scratch, emit: &mut self.emit }))
    }

    fn transmit(&mut self, _: Instant) -> Option<TxToken<'_, F>> {
        Some(TxToken { scratch: self.scratch, emit: &mut self.emit })
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ip;
        capabilities.max_transmission_unit = LONGEST + 40;
        capabilities.checksum.tcp = Checksum::None;
        capabilities.checksum.udp = Checksum::None;
        capabilities.segmentation.tcpv4 = NonZeroUsize::new(LONGEST);
        capabilities.segmentation.tcpv6 = NonZeroUsize::new(LONGEST);
        capabilities
    }
}

impl phy::RxToken for RxToken<'_> {
    fn consume<R, G: FnOnce(&[u8]) -> R>(self, read: G) -> R {
        read(self.0)
    }
}

impl<F: FnMut(&mut [u8])> phy::TxToken for TxToken<'_, F> {
    fn consume<R, G: FnOnce(&mut [u8]) -> R>(self, length: usize, write: G) -> R {
        if self.scratch.len() < length {
            self.scratch.resize(length, 0);
        }
        let packet = &mut self.scratch[..length];
        let result = write(packet);
        (self.emit)(packet);
        result
    }
}
