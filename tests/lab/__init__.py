"""Private networks in which the real daemon switches real frames. See docs/testing.md."""

from lab import frames
from lab.config import bond, bridge, port
from lab.daemon import TROUPE, Daemon, Metrics
from lab.host import Host
from lab.lab import Lab
from lab.namespace import Namespace
from lab.ovs import OpenVSwitch
from lab.prerequisites import VENV, require
from lab.process import Process
from lab.transfer import tcp_transfer, udp_transfer
from lab.waiting import PATIENCE, wait_for
from lab.wire import Wire

__all__ = [
    "PATIENCE",
    "TROUPE",
    "VENV",
    "Daemon",
    "Host",
    "Lab",
    "Metrics",
    "Namespace",
    "OpenVSwitch",
    "Process",
    "Wire",
    "bond",
    "bridge",
    "frames",
    "port",
    "require",
    "tcp_transfer",
    "udp_transfer",
    "wait_for",
]
