"""The parts of `dev.py mutate` that are ours. They need no mutmut."""

import ast

from mutation import campaign
from mutation.campaign import Survivor

MUTATED = """
class Watch:
    def xǁWatchǁclose__mutmut_orig(self):
        self.wait(10)
        return True

    def xǁWatchǁclose__mutmut_1(self):
        self.wait(11)
        return True
"""


def test_a_mutant_that_no_test_has_killed_is_named_by_its_function_and_its_changed_line():
    for status in ("survived", "no tests", "not checked"):
        survivors = campaign.survivors_among({"xǁWatchǁclose__mutmut_1": status}, MUTATED)
        assert survivors == [Survivor("Watch.close", "self.wait(11)")]
    assert campaign.survivors_among({"xǁWatchǁclose__mutmut_1": "killed"}, MUTATED) == []


def test_one_explanation_covers_one_survivor_and_a_spare_one_fails_nothing(capsys):
    survivor = Survivor("close", "wait(11)")
    assert not campaign.report("watchdog", 9, [survivor, survivor], [survivor])
    assert capsys.readouterr().out == "watchdog: 9 mutants, 7 killed, 1 explained\n  Survives in close: wait(11)\n"
    assert campaign.report("watchdog", 9, [survivor], [survivor, survivor])
    assert "Needs no explanation any more" in capsys.readouterr().out


def test_decorators_are_applied_after_their_function_and_in_the_same_order():
    source = "class A:\n    @property\n    @cache\n    def f(self): ...\n"
    wanted = "class A:\n    def f(self): ...\n    f = cache(f)\n    f = property(f)\n"
    assert ast.dump(ast.parse(campaign.undecorated(source))) == ast.dump(ast.parse(wanted))


def test_each_module_and_its_tests_are_where_the_campaign_looks():
    for module, folder in campaign.MODULES.items():
        assert (campaign.ROOT / "bench" / folder / f"{module}.py").is_file()
        assert (campaign.ROOT / "tests" / "bench" / folder / f"test_{module}_alone.py").is_file()
