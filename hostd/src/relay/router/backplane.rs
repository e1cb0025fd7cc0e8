//! What joins the legs of one router: a Unix datagram socket each, in a folder that they share.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use mio::net::UnixDatagram;
use mio::{Interest, Registry, Token};

use super::shortcuts::Offer;
use crate::packet::Ip;

const TOKEN: Token = Token(3);

/// A datagram is an [`Offer`], or a batch of whole IP packets, which say their own lengths.
const BATCH_LEN: usize = 64 << 10;
/// The batches that wait for a slow leg, and those that are read in one turn.
const MAX_BATCHES: usize = 16;

#[derive(Debug)]
pub(crate) struct Backplane {
    folder: File,
    own: Ipv4Addr,
    socket: UnixDatagram,
    waiting: BTreeMap<Ipv4Addr, Vec<Vec<u8>>>,
    buffer: Vec<u8>,
}

/// Through the folder's descriptor, because a socket's path is limited to 107 bytes.
fn path(folder: &File, leg: Ipv4Addr) -> PathBuf {
    format!("/proc/self/fd/{}/leg-{leg}.sock", folder.as_raw_fd()).into()
}

fn packets(mut batch: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || batch.split_off(..Ip::parse(batch)?.bytes.len()))
}

impl Backplane {
    pub(crate) fn open(folder: &Path, own: Ipv4Addr, registry: &Registry) -> io::Result<Backplane> {
        let folder = File::open(folder)?;
        let path = path(&folder, own);
        if fs::symlink_metadata(&path).is_ok_and(|stale| stale.file_type().is_socket()) {
            fs::remove_file(&path)?;
        }
        let mut socket = UnixDatagram::bind(&path)?;
        fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        registry.register(&mut socket, TOKEN, Interest::READABLE)?;
        Ok(Backplane { folder, own, socket, waiting: BTreeMap::new(), buffer: vec![0; BATCH_LEN] })
    }

    /// Returns false if too much waits for that leg already.
    pub(super) fn push(&mut self, leg: Ipv4Addr, packet: &[u8]) -> bool {
        let batches = self.waiting.entry(leg).or_default();
        let is_full = batches.len() == MAX_BATCHES;
        match batches.last_mut() {
            Some(batch) if batch.len() + packet.len() <= BATCH_LEN => batch.extend_from_slice(packet),
            _ if is_full => return false,
            _ => batches.push(packet.to_vec()),
        }
        true
    }

    /// Sends what the other legs have room for. Returns the packets lost to legs that are not running.
    pub(super) fn flush(&mut self) -> u64 {
        let mut lost = 0;
        self.waiting.retain(|&leg, batches| {
            while let Some(batch) = batches.first() {
                match self.socket.send_to(batch, path(&self.folder, leg)) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => return true,
                    Err(_) => lost += packets(batch).count() as u64,
                    Ok(_) => {}
                }
                batches.remove(0);
            }
            false
        });
        lost
    }

    /// An offer that is lost is made again.
    pub(super) fn offer(&self, leg: Ipv4Addr, offer: &Offer) {
        let _ = self.socket.send_to(&offer.to_bytes(), path(&self.folder, leg));
    }

    pub(super) fn is_blocked(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Returns whether more may be waiting.
    pub(super) fn receive(&mut self, mut take: impl FnMut(&[u8]), offers: &mut Vec<Offer>) -> bool {
        (0..MAX_BATCHES).all(|_| {
            let Ok(length) = self.socket.recv(&mut self.buffer) else { return false };
            offers.extend(Offer::parse(&self.buffer[..length]));
            packets(&self.buffer[..length]).for_each(&mut take);
            true
        })
    }
}

impl Drop for Backplane {
    fn drop(&mut self) {
        let _ = fs::remove_file(path(&self.folder, self.own));
    }
}
