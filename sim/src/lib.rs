//! DumbNet on a virtual clock.
