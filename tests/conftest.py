"""The `lab` fixtures, and the choice of datapaths and seeds."""

import signal
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import pytest

from lab import Lab

_LOG_LINES_SHOWN = 60
_open_labs: list[Lab] = []


def _seeds(text: str) -> range:
    first, _, last = text.rpartition("-")
    return range(int(first or 1), int(last) + 1)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--datapath",
        choices=["userspace", "kernel"],
        help="default: userspace, and kernel too if the openvswitch module is loaded",
    )
    parser.addoption(
        "--seeds",
        type=_seeds,
        default="2",
        help="for the tests that take a `seed`: how many to try, or a range such as 7-7 (default: 2)",
    )


def pytest_configure() -> None:
    # Tears the labs down, so that no daemon outlives a run that is timed out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def _datapaths(config: pytest.Config) -> list[str]:
    if chosen := config.getoption("datapath"):
        return [chosen]
    return ["userspace", "kernel"] if Path("/sys/module/openvswitch").exists() else ["userspace"]


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "datapath" in metafunc.fixturenames:
        metafunc.parametrize("datapath", _datapaths(metafunc.config), scope="module")
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", metafunc.config.getoption("seeds"), ids="seed{}".format)


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Function]) -> None:
    def applies(item: pytest.Function) -> bool:
        # A test that uses no datapath runs once: with the userspace ones unless it is marked otherwise.
        implied = "kernel" if item.get_closest_marker("kernel_only") else "userspace"
        datapath = item.callspec.params.get("datapath", implied) if hasattr(item, "callspec") else implied
        other = "kernel" if datapath == "userspace" else "userspace"
        return datapath in _datapaths(config) and not item.get_closest_marker(f"{other}_only")

    config.hook.pytest_deselected(items=[item for item in items if not applies(item)])
    items[:] = filter(applies, items)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport() -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed:
        for process in (process for lab in _open_labs for process in lab.processes):
            tail = process.log.splitlines()[-_LOG_LINES_SHOWN:]
            report.sections.append((f"log of {Path(process.command[0]).name}", "\n".join(tail)))


def _open_lab(datapath: str) -> Iterator[Lab]:
    with Lab(datapath) as lab:
        _open_labs.append(lab)
        yield lab
        _open_labs.remove(lab)
        # The supervisor hides a panic from the traffic, so every test looks for one.
        panics = [each.log for each in lab.processes if "panicked" in each.log and not lab.expects_panics]
    assert not panics, panics[0][-4000:]


@pytest.fixture
def lab(datapath: str) -> Iterator[Lab]:
    yield from _open_lab(datapath)


@pytest.fixture(scope="module")
def module_lab(datapath: str) -> Iterator[Lab]:
    """For a module's own fixture that lets several tests share a daemon."""
    yield from _open_lab(datapath)
