"""The Debian package, unpacked in a temporary folder and never installed."""

import gzip
import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from lab import PATIENCE, TROUPE, bridge, port, require, tcp_transfer, wait_for
from lab.config import to_toml

SOURCES = Path(__file__).parents[2] / "services/packaging"
UNIT = "lib/systemd/system/troupe.service"


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """The package's files, with its control files under DEBIAN."""
    require("dpkg-deb", "dpkg-shlibdeps")
    folder = tmp_path_factory.mktemp("a package")
    env = os.environ | {"DPKG_DEB_COMPRESSOR_TYPE": "none"}
    output_of(SOURCES / "build-deb", "--binary", TROUPE, "--output", ".", cwd=folder, env=env)
    (package,) = folder.glob("troupe_*.deb")
    unpacked = tmp_path_factory.mktemp("root")
    output_of("dpkg-deb", "--raw-extract", package, unpacked)
    package.unlink()
    yield unpacked
    (unpacked / "usr/bin/troupe").unlink()


class Machine:
    """Runs commands with a private /etc and /run. systemd's tools only note their calls."""

    def __init__(self, lab, root):
        self.lab, self.root = lab, root
        self.unit = dict(re.findall(r"^(\w+)=(.*)", (root / UNIT).read_text(), re.MULTILINE))
        self.config = lab.folder / "etc/troupe/troupe.toml"
        self.run_dir = lab.folder / "run/troupe"
        for folder in "etc/troupe", "run/systemd/system", "bin":
            (lab.folder / folder).mkdir(parents=True)
        self.config.write_text((root / "etc/troupe/troupe.toml").read_text())
        for name in "systemctl", "deb-systemd-helper", "deb-systemd-invoke":
            (lab.folder / "bin" / name).write_text(f'#!/bin/sh\necho {name} "$@" >>/run/calls\n')
            (lab.folder / "bin" / name).chmod(0o755)
        self.env = {"PATH": f"{lab.folder}/bin:{root}/usr/bin:{os.environ['PATH']}"}
        script = 'mount -n --bind "$0/run" /run && mount -n --bind "$0/etc" /etc && exec "$@"'
        self.inside = "unshare", "--mount", "sh", "-c", script, lab.folder

    def run(self, *command, **options):
        return self.lab.switch.run(*self.inside, *command, env=os.environ | self.env, **options)

    def command(self, key):
        """One of the unit's commands, with no more than the unit's capabilities."""
        kept = self.unit["CapabilityBoundingSet"].lower().replace("cap_", "+").replace(" ", ",")
        program, *arguments = self.unit[key].split()
        return "setpriv", "--no-new-privs", f"--bounding-set=-all,{kept}", f"{self.root}{program}", *arguments

    def start(self):
        notices = self.lab.own(self.lab.switch.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        path = self.lab.folder / f"notify{len(self.lab.processes)}"
        notices.bind(str(path))
        # As systemd does, this names the daemon's own process to the watchdog.
        watched = "sh", "-c", 'WATCHDOG_PID=$$ exec "$@"', "sh"
        env = self.env | {"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "4000000"}
        command = *self.command("ExecStart"), "--datapath", self.lab.datapath
        daemon = self.lab.spawn(*self.inside, *watched, *command, env=env)
        daemon.wait_for_log(r"\bready\b", 2 * PATIENCE)
        wait_for(lambda: notices.recv(100).strip() == b"READY=1", "the notice that it is ready")
        assert notices.recv(100).strip() == b"WATCHDOG=1"
        notices.close()
        return daemon

    def script(self, name, *arguments):
        """Runs a maintainer script, and returns what it asked of systemd."""
        calls = self.lab.folder / "run/calls"
        calls.write_text("")
        self.run(self.root / "DEBIAN" / name, *arguments)
        return calls.read_text()


def linked_root(folder):
    """The service's files where the package has them."""
    for path, source in {
        "usr/bin/troupe": TROUPE,
        UNIT: SOURCES / "troupe.service",
        "etc/troupe/troupe.toml": SOURCES / "troupe.toml",
        "DEBIAN": SOURCES / "debian",
    }.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).symlink_to(source)
    return folder


@pytest.fixture
def machine(lab, request):
    require("setpriv", "unshare")
    # Building the package takes minutes in the emulated guest.
    is_built = lab.datapath == "userspace"
    return Machine(lab, request.getfixturevalue("root") if is_built else linked_root(lab.folder / "root"))


def test_the_package_has_its_parts(root):
    control = (root / "DEBIAN/control").read_text()
    version = output_of(root / "usr/bin/troupe", "--version").split()[1]
    assert f"Version: {version.replace('-', '~')}\n" in control
    assert re.search(r"^Depends: .*libc6 \(>= ", control, re.MULTILINE)
    assert (root / "DEBIAN/conffiles").read_text() == "/etc/troupe/troupe.toml\n"
    output_of("md5sum", "--check", "DEBIAN/md5sums", cwd=root)
    share = root / "usr/share"
    assert b"SIGHUP" in gzip.decompress((share / "man/man1/troupe-run.1.gz").read_bytes())
    for shell in "bash-completion", "zsh", "fish":
        (completions,) = (share / shell).glob("*/*troupe*")
        assert "add-bond" in completions.read_text()
    assert sorted(os.listdir(share / "troupe")) == ["alerts.yml", "dashboard.json"]


def test_the_configurations_example_is_valid_once_uncommented(root, tmp_path):
    example = re.sub(r"^#(?=\S)", "", (root / "etc/troupe/troupe.toml").read_text(), flags=re.MULTILINE)
    assert "\n[[bridge]]" in example
    (tmp_path / "troupe.toml").write_text(example)
    output_of(root / "usr/bin/troupe", "check", tmp_path / "troupe.toml")


def test_systemd_accepts_the_unit_and_finds_it_confined(root, tmp_path):
    require("systemd-analyze")
    unit = tmp_path / "troupe.service"
    unit.write_text((root / UNIT).read_text().replace("=/usr/bin/", f"={root}/usr/bin/"))
    assert "troupe" not in output_of("systemd-analyze", "verify", "--man=no", unit)
    # Exposure runs from 0 to 100, and a unit without any confinement has 96.
    output_of("systemd-analyze", "security", "--offline=true", "--threshold=30", unit)


@pytest.mark.userspace_only
def test_the_packaged_binary_runs_the_demo(lab, root):
    demo = lab.spawn(root / "usr/bin/troupe", "demo", cwd="/")
    assert demo.wait(4 * PATIENCE) == 0
    assert "arrived intact" in demo.log


def test_the_service_from_installation_to_removal(lab, machine):
    h1, h2 = lab.hosts(2)
    devices = lab.switch.devices()
    calls = machine.script("postinst", "configure", "")
    assert "enable troupe.service" in calls and "restart troupe.service" in calls

    # As shipped, it takes no device.
    daemon = machine.start()
    assert re.search(r"CapEff:\s0+3000\n", Path(f"/proc/{daemon.pid}/status").read_text())
    assert {name for name in lab.switch.devices() - devices if not name.startswith("troupe-")} == set()
    assert not h1.ping(h2, timeout=0.2)

    config = {"bridge": [bridge("br0", h1, h2, port("mgmt0", type="internal", mtu_request=1400))]}
    machine.config.write_text(to_toml(config))
    machine.run(*machine.command("ExecReload"))
    tcp_transfer(h1, h2)
    lab.switch.set_address("mgmt0", "10.0.0.100/24")
    h1.wait_reachable("10.0.0.100")
    assert f"using the {lab.datapath} datapath" in daemon.log
    # A slow machine may miss a beat of the short watchdog, which has nothing to do with capabilities.
    assert not re.search("(WARN|ERROR)(?!.*not taking its mail)", daemon.log)

    # An upgrade restarts it, and the internal port keeps its address.
    assert machine.script("prerm", "upgrade", "9") == ""
    assert "restart troupe.service" in machine.script("postinst", "configure", "0")
    assert daemon.stop(signal.SIGTERM) == 0
    daemon = machine.start()
    h1.wait_reachable("10.0.0.100")

    # A file that the new version refuses leaves the old one running.
    machine.config.write_text("bridges = 1")
    assert "restart" not in machine.script("postinst", "configure", "0")
    assert machine.run(*machine.command("ExecReload"), check=False).returncode == 1
    h1.wait_reachable(h2)

    assert daemon.stop(signal.SIGTERM) == 0
    assert "stop troupe.service" in machine.script("prerm", "remove")
    assert lab.switch.devices() == devices
    assert not machine.run_dir.exists()
    assert "purge troupe.service" in machine.script("postrm", "purge")
