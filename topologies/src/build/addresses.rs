//! Switch IDs, IP addresses and MAC addresses: reads those given and picks the rest.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use crate::draft::DraftNode;
use crate::{Error, limits};

const FIRST_IP: u32 = Ipv4Addr::new(10, 0, 0, 0).to_bits();
const PREFIX_LEN: u8 = 8;
const FIRST_MAC: u64 = 0x02_00_00_00_00_00;

/// As in Mininet, `s7` has ID 7. Other switches get the lowest IDs left.
pub(crate) fn switch_ids(switches: &[&DraftNode]) -> Result<Vec<u64>, Error> {
    let from_name = |index: usize| {
        let number = switches[index].name.strip_prefix('s')?.parse().ok()?;
        (1..=limits::SWITCH_ID).contains(&number).then_some(number)
    };
    assign(switches, "ID", |switch| switch.id, from_name, 0)
}

/// The nth host has the nth address, unless the file gives that to another.
pub(crate) fn ips(hosts: &[&DraftNode]) -> Result<Vec<(Ipv4Addr, u8)>, Error> {
    let first = u64::from(FIRST_IP);
    let given = |host: &DraftNode| host.address.map(|(ip, _)| u64::from(ip.to_bits()));
    let numbers = assign(hosts, "address", given, |index| Some(first + index as u64 + 1), first)?;
    let address = |(host, number): (&&DraftNode, u64)| {
        let [.., a, b, c, d] = number.to_be_bytes();
        host.address.unwrap_or((Ipv4Addr::new(a, b, c, d), PREFIX_LEN))
    };
    Ok(hosts.iter().zip(numbers).map(address).collect())
}

/// The nth host has the nth MAC address, unless the file gives that to another.
pub(crate) fn macs(hosts: &[&DraftNode]) -> Result<Vec<[u8; 6]>, Error> {
    let given =
        |host: &DraftNode| host.mac.map(|[a, b, c, d, e, f]| u64::from_be_bytes([0, 0, a, b, c, d, e, f]));
    let numbers = assign(hosts, "MAC address", given, |index| Some(FIRST_MAC + index as u64 + 1), FIRST_MAC)?;
    Ok(numbers.into_iter().map(u64::to_be_bytes).map(|[_, _, mac @ ..]| mac).collect())
}

/// Gives each node a number of its own: the one given, else the one preferred, else a free one above `last`.
fn assign(
    nodes: &[&DraftNode],
    what: &str,
    given: impl Fn(&DraftNode) -> Option<u64>,
    preferred: impl Fn(usize) -> Option<u64>,
    mut last: u64,
) -> Result<Vec<u64>, Error> {
    let mut owners = HashMap::new();
    let mut numbers: Vec<_> = nodes.iter().map(|node| given(node)).collect();
    for (index, node) in nodes.iter().enumerate() {
        if let Some(first) = numbers[index].and_then(|number| owners.insert(number, index)) {
            return Err(Error::new(format!(
                "`{}` has the same {what} as `{}`",
                node.name, nodes[first].name
            ))
            .help(format!("change one {what}, or leave it out to get a free one"))
            .at(node.span.clone()));
        }
    }
    for (index, number) in numbers.iter_mut().enumerate().filter(|(_, number)| number.is_none()) {
        *number = preferred(index).filter(|&wanted| *owners.entry(wanted).or_insert(index) == index);
    }
    let mut next_free = || {
        last += 1;
        while owners.contains_key(&last) {
            last += 1;
        }
        last
    };
    Ok(numbers.into_iter().map(|number| number.unwrap_or_else(&mut next_free)).collect())
}

/// Reads `10.0.0.7/8`, or `10.0.0.7` for the same.
pub(crate) fn parse_ip(text: &str) -> Result<(Ipv4Addr, u8), Error> {
    let refuse =
        |why: &str| Error::new(format!("`{text}` {why}")).help("write an address such as `10.0.0.7/8`");
    let (ip, prefix_len) = match text.split_once('/') {
        Some((ip, length)) => (ip, crate::units::whole(length, "the prefix length", 1, 32)?),
        None => (text, PREFIX_LEN),
    };
    let ip: Ipv4Addr = ip.trim().parse().map_err(|_| refuse("is not an IPv4 address"))?;
    if matches!(ip.octets()[0], 0 | 127 | 224..) {
        return Err(refuse("is a loopback, multicast or reserved address"));
    }
    let host_bits = u32::MAX.checked_shr(prefix_len.into()).unwrap_or(0);
    if prefix_len < 31 && [0, host_bits].contains(&(ip.to_bits() & host_bits)) {
        return Err(refuse("names a whole subnet, not a host in it"));
    }
    Ok((ip, prefix_len))
}

/// Reads `02:00:00:00:00:07`, with colons or hyphens.
pub(crate) fn parse_mac(text: &str) -> Result<[u8; 6], Error> {
    let refuse =
        |why: &str| Error::new(format!("`{text}` {why}")).help("write one such as `02:00:00:00:00:07`");
    let bytes: Option<Vec<u8>> =
        text.trim().split([':', '-']).map(|byte| u8::from_str_radix(byte, 16).ok()).collect();
    match bytes.and_then(|bytes| <[u8; 6]>::try_from(bytes).ok()) {
        Some(mac) if mac[0] & 1 == 0 && mac != [0; 6] => Ok(mac),
        Some(_) => Err(refuse("is a multicast or empty MAC address")),
        None => Err(refuse("is not a MAC address")),
    }
}
