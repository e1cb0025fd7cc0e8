//! The Internet checksum of RFC 1071, written so that the compiler vectorises it.

/// A ones' complement sum of 16-bit words.
///
/// The words are added in the machine's byte order, which gives the right bytes on either kind.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sum(u64);

impl Sum {
    /// Adds `bytes`. Only the last piece of a sum may have an odd length.
    #[inline]
    pub(crate) fn add(self, bytes: &[u8]) -> Sum {
        Sum(self.0 + if bytes.len() < SHORT { sum_words(bytes) } else { sum_fastest(bytes) })
    }

    /// Adds a field that stands big-endian on the wire.
    #[inline]
    pub(crate) fn add_u16(self, field: u16) -> Sum {
        Sum(self.0 + u64::from(field.to_be()))
    }

    /// The sum itself, which is what an offloaded checksum field holds until a device finishes it.
    #[inline]
    pub(crate) fn partial(self) -> [u8; 2] {
        let mut sum = self.0;
        loop {
            match u16::try_from(sum) {
                Ok(folded) => return folded.to_ne_bytes(),
                Err(_) => sum = (sum >> 16) + (sum & 0xFFFF),
            }
        }
    }

    /// The bytes of the checksum field.
    #[inline]
    pub(crate) fn finish(self) -> [u8; 2] {
        self.partial().map(|byte| !byte)
    }

    /// As [`Sum::finish`], but with the other form of zero, because to UDP zero means no checksum.
    #[inline]
    pub(crate) fn finish_nonzero(self) -> [u8; 2] {
        match self.finish() {
            [0, 0] => [0xFF, 0xFF],
            field => field,
        }
    }

    /// Whether a sum that took in its checksum field is right.
    #[inline]
    pub(crate) fn is_valid(self) -> bool {
        self.finish() == [0, 0]
    }
}

/// Headers are too short to repay the choice of an instruction set.
const SHORT: usize = 128;

#[allow(unsafe_code, reason = "calls code compiled for a processor feature")]
fn sum_fastest(bytes: &[u8]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if std::arch::is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn sum_avx2(bytes: &[u8]) -> u64 {
            sum_words(bytes)
        }
        // SAFETY: the processor has AVX2.
        return unsafe { sum_avx2(bytes) };
    }
    sum_words(bytes)
}

/// Adds 32-bit words into 64 bits, so that no carry has to be folded until the end.
#[inline(always)]
fn sum_words(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let last = match *rest {
        [a] => [a, 0, 0, 0],
        [a, b] => [a, b, 0, 0],
        [a, b, c] => [a, b, c, 0],
        _ => [0; 4],
    };
    words.iter().map(|word| u64::from(u32::from_ne_bytes(*word))).sum::<u64>()
        + u64::from(u32::from_ne_bytes(last))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_1071_sums_to_ddf2() {
        assert_eq!(
            Sum::default().add(&[0x00, 0x01, 0xF2, 0x03, 0xF4, 0xF5, 0xF6, 0xF7]).partial(),
            [0xDD, 0xF2]
        );
    }

    #[test]
    fn every_length_agrees_with_the_plain_definition() {
        let mixed: Vec<u8> = (0..70_000u32).map(|n| n.wrapping_mul(2_654_435_761).to_be_bytes()[0]).collect();
        for bytes in [mixed, vec![0xFF; 70_000]] {
            for length in (0..400).chain([1459, 1460, 65_535, 69_999]) {
                let bytes = &bytes[1..][..length];
                let mut plain = 0u32;
                for pair in bytes.chunks(2) {
                    plain += u32::from(pair[0]) << 8 | u32::from(pair.get(1).copied().unwrap_or(0));
                    plain = (plain & 0xFFFF) + (plain >> 16);
                }
                assert_eq!(Sum::default().add(bytes).partial(), plain.to_be_bytes()[2..], "{length} bytes");
                assert_eq!(Sum(sum_words(bytes)).partial(), plain.to_be_bytes()[2..], "{length} bytes");
            }
        }
    }
}
