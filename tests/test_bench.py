"""The benchmark command's options and verdicts. Nothing is measured."""

import pytest

from bench import OVS, TROUPE, Figure
from bench.model import ONE_HANDLER, TENFOLD
from bench.options import parse
from bench.report import table

pytestmark = pytest.mark.userspace_only


def rows(figure, by_switch, **options):
    return table({figure: by_switch}, "userspace", **options).splitlines()[2:]


def test_a_target_bounds_the_ratio_of_medians():
    figure = Figure("Rate", "per s", at_least=1.5)
    assert rows(figure, {TROUPE: [2, 3, 9], OVS: [2]}) == [
        "| Rate | per s | 3 (2 to 9) | 2 |  | 1.50 | ratio ≥ 1.5: met |"
    ]
    assert rows(figure, {TROUPE: [2.9], OVS: [2]})[0].endswith("| 1.45 | ratio ≥ 1.5: MISSED |")
    assert rows(figure, {TROUPE: [2.9], OVS: [2]}, has_targets=False)[0].endswith("| 1.45 |  |")


def test_ten_times_the_size_is_compared_with_the_usual():
    assert rows(Figure("Cost", "ms", at_most=1.25), {TROUPE: [2], TENFOLD: [3]}) == [
        "| Cost | ms | 2 |  |  |  |  |",
        "| Cost (ten times as many) | ms | 3 |  |  | 1.50 | ratio ≤ 1.25: MISSED |",
    ]


def test_a_variant_alone_has_one_row():
    assert rows(Figure("Cost", "ms"), {ONE_HANDLER: [2]}) == ["| Cost (one handler) | ms | 2 |  |  |  |  |"]


def test_each_benchmark_that_can_run_does_so_once(monkeypatch):
    monkeypatch.delenv("TROUPE_BINARY", raising=False)
    assert [each.name for each in parse(["tcp", "idle", "tcp"]).benchmarks] == ["tcp", "idle"]
    assert [each.name for each in parse(["--only", ONE_HANDLER]).benchmarks] == ["tcp", "misses-2"]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--kernel", "tcp", "scale-flows"], "scale-flows does not run on the kernel datapath"),
        (["--only", OVS, "scale-flows"], "scale-flows does not run 'Open vSwitch'"),
        (["--kernel", "--only", TENFOLD], "no benchmark runs 'ten times as many' on the kernel"),
        (["--quick", "--rounds", "2"], "--quick sets --rounds"),
        (["--rounds", "0"], "--rounds must be at least 1"),
        (["udp"], "no benchmark is named udp"),
    ],
)
def test_what_cannot_run_is_refused_by_name(capsys, arguments, complaint):
    with pytest.raises(SystemExit):
        parse(arguments)
    assert complaint in capsys.readouterr().err
