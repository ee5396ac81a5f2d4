"""Runs troupe, Open vSwitch and the Linux bridge on the same work, in turns."""

import argparse
import importlib
import os
import platform
import re
import signal
import sys
import traceback
from pathlib import Path

from bench import Benchmark, Trial
from bench.report import Samples, table
from bench.trial import BenchLab


def _benchmarks() -> dict[str, Benchmark]:
    paths = sorted((Path(__file__).parent / "rows").glob("*.py"))
    modules = [importlib.import_module(f"bench.rows.{path.stem}") for path in paths]
    return {each.name: each for module in modules for each in getattr(module, "BENCHMARKS", [])}


def _options(benchmarks: dict[str, Benchmark]) -> argparse.Namespace:
    names = list(benchmarks)
    switches = list(dict.fromkeys(switch for each in benchmarks.values() for switch in each.switches))
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--rounds", type=int, default=5, help="the turns that each switch gets; default: 5")
    parser.add_argument("--seconds", type=float, default=3, help="of a timed measurement; default: 3")
    parser.add_argument(
        "--only", metavar="SWITCH", choices=switches, help=f"run one alone: {', '.join(switches)}"
    )
    parser.add_argument("--quick", action="store_true", help="a smoke test, on the dev build")
    parser.add_argument("--kernel", action="store_true", help="the kernel datapath instead of userspace")
    parser.add_argument("--awake", action="store_true", help="keep idle cores from sleeping meanwhile")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no benchmark is named {', '.join(unknown)}; there are {', '.join(names)}")
    if options.rounds < 1 or not 0 < options.seconds <= 3600:
        parser.error("--rounds must be at least 1, and --seconds above 0 and at most 3600")
    if options.quick:
        options.rounds, options.seconds = 1, 0.5
    options.datapath = "kernel" if options.kernel else "userspace"
    return options


def _run(benchmark: Benchmark, options: argparse.Namespace, samples: Samples) -> list[str]:
    """Returns the trials that failed."""
    failures = []
    switches = [each for each in benchmark.switches if options.only in (None, each)]
    for round_number in range(options.rounds if switches else 0):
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
            print(f"{name}:", *(f"{v:.4g} {f.unit};" for f, v in values.items()), file=sys.stderr)
            for figure, value in values.items():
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
    benchmarks = _benchmarks()
    options = _options(benchmarks)
    if options.awake:
        _keep_cores_awake()
    samples: Samples = {}
    failures, began = [], _ticks()
    for name in options.names or benchmarks:
        if options.datapath in benchmarks[name].datapaths:
            failures += _run(benchmarks[name], options, samples)

    if not samples and not failures:
        sys.exit(f"none of these benchmarks runs that switch on the {options.datapath} datapath")
    print(f"\nThe {options.datapath} datapath, on {_machine()}{', kept awake' * options.awake}.")
    print(f"Medians (and extremes) of {options.rounds} rounds. The ratio is troupe's to Open vSwitch's.")
    used, stolen = (after - before for before, after in zip(began, _ticks(), strict=True))
    if stolen:
        print(
            f"The hypervisor withheld {stolen / (used + stolen):.0%} of the processor time that was wanted."
        )
    if options.quick:
        print("This was a smoke test: the figures mean nothing.")
    print(f"\n{table(samples, options.datapath)}")
    for name in failures:
        print(f"FAILED: {name}")
    return 1 if failures else 0


try:
    sys.exit(main())
except KeyboardInterrupt:
    sys.exit("interrupted")
