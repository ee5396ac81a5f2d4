"""Runs troupe, Open vSwitch and the Linux bridge on the same work, in turns."""

import argparse
import os
import platform
import re
import signal
import sys
import traceback
from pathlib import Path

from bench import Benchmark, Trial
from bench.options import parse
from bench.report import Samples, number, table
from bench.trial import BenchLab


def _run(benchmark: Benchmark, options: argparse.Namespace, samples: Samples) -> list[str]:
    """Returns the trials that failed."""
    failures = []
    switches = [each for each in benchmark.switches if options.only in (None, each)]
    for round_number in range(options.rounds):
        # A different switch goes first in each round, so that drift favours none.
        first = round_number % len(switches)
        for switch in switches[first:] + switches[:first]:
            name = f"{benchmark.name}, round {round_number + 1}, {switch}"
            with BenchLab(options.datapath) as lab:
                try:
                    values = benchmark.measure(Trial(lab, switch, options.seconds, options.quick))
                except Exception:
                    traceback.print_exc()
                    print(*(each.log[-2000:] for each in lab.processes), sep="\n", file=sys.stderr)
                    failures.append(name)
                    continue
            for figure, value in values.items():
                print(f"{name}: {figure.label}: {number(value)} {figure.unit}", file=sys.stderr)
                samples.setdefault(figure, {}).setdefault(switch, []).append(value)
    return failures


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    emulated = ", emulated" if "QEMU TCG" in processor else ""
    return f"{os.cpu_count()} cores of {processor}{emulated}, Linux {platform.release()}"


def _ticks() -> tuple[int, int]:
    """Processor time so far: what this machine got, and what its hypervisor withheld."""
    user, nice, system, _, _, irq, softirq, steal = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system + irq + softirq, steal


def _keep_cores_awake() -> None:
    """Until this process ends. A virtual core that sleeps may wait milliseconds for its host."""
    os.write(os.open("/dev/cpu_dma_latency", os.O_WRONLY), bytes(4))


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    options = parse()
    if options.awake:
        _keep_cores_awake()
    samples: Samples = {}
    failures, began = [], _ticks()
    for benchmark in options.benchmarks:
        failures += _run(benchmark, options, samples)

    print(f"\nThe {options.datapath} datapath, on {_machine()}{', kept awake' * options.awake}.")
    print("One round." if options.rounds == 1 else f"Medians (and extremes) of {options.rounds} rounds.")
    print("The ratio is troupe's to Open vSwitch's, or that of ten times the size to the usual size.")
    used, stolen = (after - before for before, after in zip(began, _ticks(), strict=True))
    if stolen:
        print(
            f"The hypervisor withheld {stolen / (used + stolen):.0%} of the processor time that was wanted."
        )
    if options.quick:
        print("This was a smoke test: the work was far smaller than its labels say, so nothing is judged.")
    print(f"\n{table(samples, options.datapath, has_targets=not options.quick)}")
    for name in failures:
        print(f"FAILED: {name}")
    return 1 if failures else 0


try:
    sys.exit(main())
except KeyboardInterrupt:
    sys.exit("interrupted")
