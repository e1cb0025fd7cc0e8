use std::net::{Ipv4Addr, Ipv6Addr};

pub(crate) fn ipv6_of(ip: Ipv4Addr) -> Ipv6Addr {
    Ipv6Addr::from_bits(0xfd00 << 112 | u128::from(ip.to_bits()))
}
