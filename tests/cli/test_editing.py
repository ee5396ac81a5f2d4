"""Adding and removing bridges, ports and bonds while the daemon runs."""

import tomllib

import pytest

from lab import TROUPE

FILE = """\
# The lab's switch.

[[bridge]]
name = "br0"   # the only one

# The first host.
[[bridge.port]]
name = "p1"
tag = 10
"""


def test_changes_are_in_effect_on_return_and_saved_on_request(lab):
    h1, h2, h3 = lab.hosts(3)
    daemon = lab.daemon(FILE).start()
    daemon.cli("add-port", "br0", "p2", "tag=10")
    lab.check_delivery(h1, h1.probe(), [h2])
    assert daemon.config_path.read_text() == FILE

    done = daemon.cli("add-bond", "br0", "bond0", "p3", "absent", "tag=10", "updelay=0ms", "--save")
    assert done.stderr.startswith('troupe: warning: "absent": no device')
    saved = (
        FILE + '\n[[bridge.bond]]\nname = "bond0"\nmembers = ["p3", "absent"]\ntag = 10\nupdelay = "0ms"\n'
    )
    assert daemon.config_path.read_text() == saved
    lab.check_delivery(h1, h1.probe(), [h2, h3])

    daemon.cli("del-port", "br0", "p2", "--save")
    lab.check_delivery(h1, h1.probe(), [h3])
    daemon.cli("reload")
    lab.check_delivery(h1, h1.probe(), [h3])
    daemon.cli("del-bond", "bond0", "--save")
    lab.check_delivery(h1, h1.probe(), [])
    assert daemon.config_path.read_text() == FILE

    daemon.cli("add-bridge", "br1", "datapath_id=0x1f")
    assert "br1" in lab.switch.devices()
    assert daemon.metric("troupe_interface_attached", bridge="br1") == 1
    daemon.cli("del-bridge", "br1")
    assert "br1" not in lab.switch.devices()
    assert 'bridge="br1"' not in daemon.metrics().text


@pytest.mark.userspace_only
def test_a_refused_change_touches_neither_the_daemon_nor_the_file(lab):
    daemon = lab.daemon(FILE).start()
    daemon.cli("add-bond", "br0", "bond0", "e1", "e2")
    daemon.cli("add-bridge", "unsaved")
    before = daemon.interfaces()
    for command, advice in [
        ("del-port unsaved p1", 'is on bridge "br0"'),
        ("del-bond br9 bond0 --if-exists", '"br9"'),
        ("add-port br0 p2 vlan_mod=trunk", '"vlan_mode"'),
        ("add-port br0 p2 tag=5000 --save", "4095"),
        ("add-port br0 p1 --save", "p1"),
        ("add-port br0 e1 --save", "e1"),
        ("add-port br9 p2", 'choose from "br0"'),
        ("add-port unsaved p2 --save", "add that with --save first"),
        ("del-port e1", 'member of bond "bond0"'),
        ("del-port br0", "del-bridge"),
        ("del-bond p1 --save", 'no bond is named "p1"'),
    ]:
        done = daemon.cli(*command.split(), check=False)
        assert (done.returncode, advice in done.stderr) == (1, True), (command, done.stderr)
    daemon.cli("del-port", "p9", "--if-exists", "--save")
    assert daemon.interfaces() == before
    assert daemon.config_path.read_text() == FILE
    assert not list(daemon.config_path.parent.glob(".troupe-*"))

    daemon.write_config(FILE + "tga = 1\n")
    assert f"{daemon.config_path}:10" in daemon.cli("reload", check=False).stderr
    assert daemon.interfaces() == before


@pytest.mark.userspace_only
def test_saves_at_the_same_time_all_reach_the_file_behind_a_link(lab):
    daemon = lab.daemon(FILE)
    target = daemon.config_path.rename(lab.folder / "real.toml")
    target.chmod(0o640)
    daemon.config_path.symlink_to(target)
    daemon.start()
    names = {f"d{number}" for number in range(8)}
    command = TROUPE, "--run-dir", daemon.run_dir, "add-port", "br0"
    savers = [lab.spawn(*command, name, "type=dummy", "--save") for name in names]
    assert [saver.wait() for saver in savers] == [0] * len(names)
    assert {each["name"] for each in tomllib.loads(target.read_text())["bridge"][0]["port"]} == names | {"p1"}
    assert daemon.config_path.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o640


@pytest.mark.userspace_only
def test_there_is_nothing_to_save_to_without_a_file(lab):
    daemon = lab.daemon().start("-i", "p1")
    assert "leave out --save" in daemon.cli("add-port", "br0", "p2", "--save", check=False).stderr
    assert set(daemon.interfaces()) == {"br0", "p1"}
