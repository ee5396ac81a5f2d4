"""The command line. Run alone, this only checks it."""

import argparse
import importlib
import os
from pathlib import Path

from bench.model import Benchmark
from bench.trial import TRAFFIC
from lab import TROUPE


def _benchmarks() -> dict[str, Benchmark]:
    paths = sorted((Path(__file__).parent / "rows").glob("*.py"))
    modules = [importlib.import_module(f"bench.rows.{path.stem}") for path in paths]
    return {each.name: each for module in modules for each in getattr(module, "BENCHMARKS", [])}


def _parser(benchmarks: dict[str, Benchmark]) -> argparse.ArgumentParser:
    switches = list(dict.fromkeys(switch for each in benchmarks.values() for switch in each.switches))
    lines = [
        f"  {name:17}{each.about}" + f" ({each.datapaths[0]} only)" * (len(each.datapaths) == 1)
        for name, each in benchmarks.items()
    ]
    parser = argparse.ArgumentParser(
        prog="tests/bench/run",
        description="Runs troupe, Open vSwitch and the Linux bridge on the same work, in turns.",
        epilog="\n".join(["benchmarks:", *lines]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # tests/bench/run looks for whole flags.
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the benchmarks to run; default: all that can")
    add("--rounds", type=int, help="the turns that each switch gets; default: 5")
    add("--seconds", type=float, help="how long a timed measurement lasts; default: 3")
    add("--only", metavar="SWITCH", choices=switches, help=f"run one alone: {', '.join(map(repr, switches))}")
    add("--quick", action="store_true", help="a smoke test: one tiny round, on the dev build")
    add("--kernel", action="store_true", help="the kernel datapath instead of userspace")
    add("--awake", action="store_true", help="keep idle cores from sleeping meanwhile")
    return parser


def _obstacle(benchmark: Benchmark, options: argparse.Namespace) -> str | None:
    if options.datapath not in benchmark.datapaths:
        return f"{benchmark.name} does not run on the {options.datapath} datapath"
    if options.only not in (None, *benchmark.switches):
        return f"{benchmark.name} does not run {options.only!r}"
    return None


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    """Exits on a mistake. The result also has `datapath`, and the `benchmarks` to run."""
    benchmarks = _benchmarks()
    parser = _parser(benchmarks)
    options = parser.parse_intermixed_args(arguments)
    options.datapath = "kernel" if options.kernel else "userspace"

    if options.quick and (options.rounds, options.seconds) != (None, None):
        parser.error("--quick sets --rounds and --seconds itself")
    if options.rounds is None:
        options.rounds = 1 if options.quick else 5
    if options.seconds is None:
        options.seconds = 0.5 if options.quick else 3
    if options.rounds < 1 or not 0 < options.seconds <= 3600:
        parser.error("--rounds must be at least 1, and --seconds above 0 and at most 3600")

    if unknown := [name for name in options.names if name not in benchmarks]:
        parser.error(f"no benchmark is named {', '.join(unknown)}; there are {', '.join(benchmarks)}")
    obstacles = {name: _obstacle(benchmarks[name], options) for name in options.names or benchmarks}
    options.benchmarks = [benchmarks[name] for name, obstacle in obstacles.items() if not obstacle]
    if options.names and any(obstacles.values()):
        parser.error("; ".join(filter(None, obstacles.values())))
    if not options.benchmarks:
        parser.error(f"no benchmark runs {options.only!r} on the {options.datapath} datapath")

    if os.environ.get("TROUPE_BINARY"):
        for program in TROUPE, TRAFFIC:
            if not (program.is_file() and os.access(program, os.X_OK)):
                parser.error(
                    f"there is no program {program}: TROUPE_BINARY must name troupe in the folder that "
                    "`cargo build --workspace --bins --examples` fills"
                )
    return options


if __name__ == "__main__":
    parse()
