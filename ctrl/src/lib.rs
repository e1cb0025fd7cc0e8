//! DumbNet's control plane: discovery, path graphs, monitoring and replication.
