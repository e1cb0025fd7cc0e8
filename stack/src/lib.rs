//! DumbNet's wire formats and cables.
