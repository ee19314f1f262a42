import pytest

from bdbench.bench.diagnosis.ranking import _mid_sentence


@pytest.mark.parametrize(("clause", "joined"), [("D1 is open", "D1 is open"), ("Pin CS is open", "pin CS is open")])
def test_a_designator_keeps_its_capital_within_a_sentence(clause, joined):
    assert _mid_sentence(clause) == joined
