"""Configuration files, as the binary reports on them. config/tests has the many cases."""

import signal
from pathlib import Path

import pytest

from lab import TROUPE

pytestmark = pytest.mark.userspace_only

EXAMPLES = sorted((Path(__file__).parents[2] / "config/examples").iterdir())
MISSPELT = '[[bridge]]\nname = "br0"\n\n[[bridge.port]]\nname = "p1"\ntrunk = [1]\n'


def test_the_examples_pass_and_checking_touches_nothing(lab):
    assert EXAMPLES
    for example in EXAMPLES:
        lab.switch.run(TROUPE, "check", "--run-dir", lab.folder / "run", example)
    assert lab.switch.devices() == {"lo"}
    assert not (lab.folder / "run").exists()


def test_an_error_gives_file_line_key_and_spelling_before_anything_is_touched(lab):
    daemon = lab.daemon(MISSPELT)
    message = f'{daemon.config_path}:6: bridge "br0": port "p1": trunk: unknown key; did you mean "trunks"?'
    for command in ["check"], ["run", "--config"]:
        result = daemon.cli(*command, daemon.config_path, check=False)
        assert result.returncode != 0
        assert message in result.stderr
    assert lab.switch.devices() == {"lo"}
    assert not daemon.run_dir.exists()


def test_a_file_from_windows_runs(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.daemon()
    text = '[[bridge]]\nname = "br0"\nport = [{ name = "p1", type = "SYSTEM" }, { name = "p2" }]\n'
    daemon.config_path.write_text(text, encoding="utf-16", newline="\r\n")
    daemon.start()
    h1.wait_reachable(h2)


def test_the_flag_beats_the_variable_which_beats_the_file(lab):
    path = lab.folder / "troupe.toml"
    path.write_text('[daemon]\nrun_dir = "file"\ndatapath = "userspace"\n[[bridge]]\nname = "br0"\n')
    variable = {"TROUPE_RUN_DIR": str(lab.folder / "variable")}
    for winner, env, flags in [
        ("file", {}, []),
        ("variable", variable, []),
        ("flag", variable, ["--run-dir", lab.folder / "flag"]),
    ]:
        process = lab.spawn(TROUPE, "run", "--config", path, *flags, env=env)
        process.wait_for_log(r"\bready\b")
        assert [socket.parent.name for socket in lab.folder.glob("*/troupe.ctl")] == [winner]
        assert process.stop(signal.SIGINT) == 0


def test_variables_and_flags_override_the_file_of_a_running_daemon(lab):
    daemon = lab.daemon({"daemon": {"flow_limit": 1}, "actors": {"upcall_handlers": 1}})
    words = TROUPE, "run", "--config", daemon.config_path, "--set", "daemon.flow_limit=3"
    variables = {"RUN_DIR": daemon.run_dir, "FLOW_LIMIT": 2, "ACTORS_UPCALL_HANDLERS": 3, "BUSY_POL": 1}
    process = lab.spawn(*words, env={f"TROUPE_{name}": str(value) for name, value in variables.items()})
    process.wait_for_log("did you mean TROUPE_DAEMON_BUSY_POLL")
    process.wait_for_log("ready")
    assert "(limit 3)" in daemon.appctl("upcall/show")
    assert daemon.cli("actors").stdout.count("upcall_handler") == 3
