//! Reads and generates topologies for DumbNet.
