"""The slices that the daemon's threads ask Linux's scheduler for."""

import ctypes
import os
import platform
import struct
from pathlib import Path

import pytest

from bench import TROUPE, Trial
from bench.steps import flood, write_frames
from lab import wait_for

PROMPT = 100_000
SCHED_GETATTR = {"x86_64": 315, "aarch64": 275}.get(platform.machine())


def slice_of(thread):
    """In nanoseconds."""
    attributes = ctypes.create_string_buffer(48)
    assert ctypes.CDLL(None).syscall(SCHED_GETATTR, thread, attributes, len(attributes), 0) == 0
    return struct.unpack_from("Q", attributes, 24)[0]


pytestmark = pytest.mark.skipif(
    not SCHED_GETATTR or not slice_of(0), reason="reading a slice needs Linux 6.12 on x86-64 or ARM64"
)


class Site:
    def __init__(self, lab):
        self.trial = Trial(lab, TROUPE, 0, True)
        self.sender, receiver = self.trial.hosts(2)
        self.daemon = self.trial.start(self.sender, receiver, actors={"upcall_handlers": 1})
        tasks = Path(f"/proc/{self.daemon.process.pid}/task").iterdir()
        self.threads = {(task / "comm").read_text().strip(): int(task.name) for task in tasks}

    def flood_misses(self):
        path = write_frames(self.trial, self.sender, [self.sender.mac], ["06:00:00:00:00:00"])
        return flood(self.trial, self.sender, "scan", path)


def test_a_handler_gives_way_only_while_it_is_flooded(lab):
    site, usual = Site(lab), slice_of(0)
    slices = {name: slice_of(thread) for name, thread in site.threads.items()}
    prompt = {name for name in slices if slices[name] == PROMPT}
    assert prompt == {"urgent", "learner", "handler-0", "installer-0"}
    assert {slices[name] for name in slices.keys() - prompt} == {usual}

    handler = site.threads["handler-0"]
    os.setpriority(os.PRIO_PROCESS, handler, 3)
    flooding = site.flood_misses()
    wait_for(lambda: slice_of(handler) > usual, "a long slice")
    flooding.close()
    wait_for(lambda: slice_of(handler) == PROMPT, "a short slice")
    assert os.getpriority(os.PRIO_PROCESS, handler) == 3


def test_a_thread_under_an_operators_policy_is_left_alone(lab):
    site = Site(lab)
    handler = site.threads["handler-0"]
    os.sched_setscheduler(handler, os.SCHED_BATCH, os.sched_param(0))
    chosen, began = slice_of(handler), site.daemon.process.cpu_seconds()
    site.flood_misses()
    wait_for(lambda: site.daemon.process.cpu_seconds() > began + 1, "a second of work")
    assert (os.sched_getscheduler(handler), slice_of(handler)) == (os.SCHED_BATCH, chosen)
