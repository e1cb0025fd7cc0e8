//! DumbNet's stateless switch.
