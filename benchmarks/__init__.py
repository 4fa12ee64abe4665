"""Benchmarks against peers. They are not installed; see docs/benchmarks.md."""
