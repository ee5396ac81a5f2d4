import re
from pathlib import Path

from differential.intended import NAMES


def test_every_listed_difference_is_one_that_the_tests_allow_for():
    sources = "".join(path.read_text() for path in Path(__file__).parent.glob("*.py"))
    assert set(re.findall(r'intended\("([a-z0-9-]+)"\)', sources)) == set(NAMES)
