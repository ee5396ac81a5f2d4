"""What a module under rows/ declares, in its list BENCHMARKS."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bench.trial import Trial

TROUPE, OVS, BRIDGE = "troupe", "Open vSwitch", "Linux bridge"
NO_ADMISSION, NO_BUSY_POLL, ONE_HANDLER = "without Bloom admission", "without busy polling", "one handler"
# A variant that is compared with troupe at the usual size, and not with Open vSwitch.
TENFOLD = "ten times as many"
# Variants of troupe that differ in these tables of its file.
SETTINGS = {
    NO_ADMISSION: {"daemon": {"bloom_admission": False}},
    NO_BUSY_POLL: {"daemon": {"busy_poll": False}},
    ONE_HANDLER: {"actors": {"upcall_handlers": 1}},
}


@dataclass(frozen=True)
class Figure:
    """One row of the table. Its targets bound the ratio of troupe's median to Open vSwitch's."""

    label: str
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    # A bound on troupe's own median, in the figure's unit.
    below: float | None = None
    # Where the targets hold; elsewhere the figure is only reported.
    targeted_on: tuple[str, ...] = ("userspace", "kernel")


@dataclass(frozen=True)
class Benchmark:
    """`measure` runs once for each round and switch, in a fresh lab, and returns a value for each figure."""

    name: str
    about: str
    measure: Callable[["Trial"], Mapping[Figure, float]]
    # A name of your own, such as "one handler", is a variant: `measure` sees it as `trial.switch`.
    switches: Sequence[str] = (TROUPE, OVS, BRIDGE)
    datapaths: Sequence[str] = ("userspace", "kernel")
