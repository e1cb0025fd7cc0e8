"""The DumbNet switch as hardware, in Amaranth.

The switch learns nothing: it holds no table, and knows nothing of hosts, paths or payloads.
Each layer wraps the one before it: `core` forwards, `switch` adds buffers and MACs, and `top` and
`board` add pins.
"""
