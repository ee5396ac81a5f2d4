"""What a two-port switch costs while nothing happens. Open vSwitch's figures include its database."""

import time

from bench import OVS, TROUPE, Benchmark, Figure, Trial

MEMORY = Figure("Idle memory, resident", "MB", at_most=1, below=15)
CPU = Figure("Idle CPU", "ms/s", at_most=1)
# Long enough for the flows of the first ping to expire.
_SETTLING_SECONDS = 12


def measure(trial: Trial) -> dict[Figure, float]:
    trial.start(*trial.hosts(2))
    time.sleep(0 if trial.is_quick else _SETTLING_SECONDS)
    before = sum(process.cpu_seconds() for process in trial.processes)
    time.sleep(trial.seconds)
    used = sum(process.cpu_seconds() for process in trial.processes) - before
    resident = sum(process.resident_bytes() for process in trial.processes)
    return {MEMORY: resident / 1e6, CPU: 1000 * used / trial.seconds}


BENCHMARKS = [Benchmark("idle", "memory and CPU while nothing happens", measure, switches=(TROUPE, OVS))]
