//! The largest inputs that are accepted. Anything past one of these is refused before much is built.

/// Bytes in a topology file.
pub const FILE_BYTES: usize = 16 << 20;
/// Levels of brackets, elements or subgraphs inside one another.
pub const NESTING: usize = 64;
/// Values, elements or statements in a file, counting each use of a YAML anchor in full.
pub const VALUES: usize = 2_000_000;
/// Attributes of one XML element, or defaults in force in a DOT graph.
pub const ATTRIBUTES: usize = 128;
/// Switches in a topology.
pub const SWITCHES: usize = 50_000;
/// Hosts in a topology.
pub const HOSTS: usize = 200_000;
/// Cables in a topology, those of hosts included.
pub const LINKS: usize = 500_000;
/// Virtual networks that a file lists.
pub const NETWORKS: usize = 256;
/// Ports of one node: tags above this have other meanings.
pub const PORTS: u8 = 250;
/// Characters in a node's name, which is also a host name.
pub const NAME_LENGTH: usize = 63;
/// The largest switch ID: a stamp has six bytes for it.
pub const SWITCH_ID: u64 = (1 << 48) - 1;
