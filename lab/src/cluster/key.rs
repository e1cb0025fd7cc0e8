//! A lab's secret, and the tags that prove a message to come from someone who has it.

use std::io::Read;
use std::{fmt, fs, io};

use serde::{Deserialize, Serialize};

/// The bytes of a tag.
pub(super) const TAG_LEN: usize = 16;

/// Bytes that nobody can guess.
pub(super) fn random<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    fs::File::open("/dev/urandom")?.read_exact(&mut bytes).map(|()| bytes)
}

/// A key for BLAKE3.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Key([u8; blake3::KEY_LEN]);

impl Key {
    pub(crate) fn new() -> io::Result<Key> {
        random().map(Key)
    }

    fn hash(&self, parts: &[&[u8]]) -> [u8; blake3::OUT_LEN] {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        parts.iter().for_each(|part| _ = hasher.update(part));
        hasher.finalize().into()
    }

    /// A key for one direction of one conversation, so that its messages pass in no other.
    pub(super) fn derive(&self, context: &[&[u8]]) -> Key {
        Key(self.hash(context))
    }

    pub(super) fn tag(&self, parts: &[&[u8]]) -> [u8; TAG_LEN] {
        let hash = self.hash(parts);
        std::array::from_fn(|index| hash[index])
    }

    /// Takes the same time wherever a wrong tag differs.
    pub(super) fn verifies(&self, parts: &[&[u8]], tag: &[u8; TAG_LEN]) -> bool {
        constant_time_eq::constant_time_eq_n(&self.tag(parts), tag)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}
