//! DumbNet's host agent and its front ends.
