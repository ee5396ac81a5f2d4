"""Benchmarks of troupe beside its peers. See docs/performance.md."""

from bench.model import BRIDGE, OVS, TROUPE, Benchmark, Figure
from bench.trial import Trial

__all__ = ["BRIDGE", "OVS", "TROUPE", "Benchmark", "Figure", "Trial"]
