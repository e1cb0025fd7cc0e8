"""The benchmarks that run whole networks. docs/performance.md gives their methods and results."""
