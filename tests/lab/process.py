"""A program in the background."""

import contextlib
import os
import re
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from signal import SIGKILL, SIGTERM
from typing import Any

from lab.namespace import Namespace
from lab.waiting import PATIENCE, wait_for


class Process:
    """Its output goes to a log, which a failing test prints."""

    def __init__(
        self,
        namespace: Namespace,
        command: Sequence[object],
        log_path: Path,
        env: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        self.command = [str(word) for word in command]
        self._log_path = log_path
        with log_path.open("wb") as log, namespace.entered():
            defaults = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.popen = subprocess.Popen(
                self.command, env={**os.environ, **(env or {})}, start_new_session=True, **defaults | options
            )
        self.pid = self.popen.pid

    @property
    def log(self) -> str:
        return self._log_path.read_text(errors="replace")

    def is_running(self) -> bool:
        return self.popen.poll() is None

    def wait_for_log(self, pattern: str, timeout: float = PATIENCE) -> re.Match[str]:
        def found() -> re.Match[str] | None:
            was_running = self.is_running()
            match = re.search(pattern, self.log)
            if not match and not was_running:
                raise RuntimeError(f"{self.command} exited with {self.popen.returncode}:\n{self.log}")
            return match

        return wait_for(found, f"{pattern!r} in the log of {self.command[0]}", timeout)

    def signal(self, number: int) -> None:
        self.popen.send_signal(number)

    def wait(self, timeout: float = PATIENCE) -> int:
        return self.popen.wait(timeout)

    def stop(self, number: int = SIGTERM) -> int:
        """Returns the exit status."""
        self.signal(number)
        return self.wait()

    def close(self) -> None:
        """Kills it and its children."""
        if self.popen.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, SIGKILL)
            self.wait()

    def thread_names(self) -> list[str]:
        return [path.read_text().strip() for path in Path(f"/proc/{self.pid}/task").glob("*/comm")]

    def cpu_seconds(self) -> float:
        # The process's CPU clock, as clock_getcpuclockid(3) names it.
        return time.clock_gettime(~self.pid << 3 | 2)

    def resident_bytes(self) -> int:
        return int(Path(f"/proc/{self.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
