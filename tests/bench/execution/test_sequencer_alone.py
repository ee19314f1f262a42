"""The sequencer, on steps that give set outcomes and use no bench. `dev.py mutate` relies on these being quick."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import pytest

from bdbench.bench.execution.sequencer import Policy, Sequencer
from bdbench.instruments import InstrumentError
from bdbench.reference_models.window import Window
from bdbench.reports.record import Band, Capture, Deadline, Omission
from bdbench.testplans.checks import Check
from bdbench.testplans.fixture import BoardError, IncapableError, NotApplicableError, StimulusError
from bdbench.testplans.steps import Outcome, Step
from bdbench.testplans.user_limits import GROUP as USER_GROUP
from bdbench.testplans.waveforms import ClippedError, Reading

GOOD = Reading(12.0, 0.01)
BAD = Reading(20.0, 0.01)
COARSE = Reading(12.0, 10.0)
NO_METER = IncapableError("No meter")


@dataclass(frozen=True)
class Dut:
    go_no_go: bool = False


@dataclass(frozen=True)
class Yielded:
    """An error that a procedure yields for one check, and goes on."""

    error: Exception


class Run:
    """A plan, and what the sequencer makes of it. Each outcome takes a second."""

    def __init__(self):
        self.steps = []
        self.made = []
        self.journal = []
        self.captures = []
        self.shown = []

    def step(self, outcomes, *, group="Pins", optional=(), source="datasheet", **options):
        """Adds a step with an outcome for each id: a reading, an error to raise, or a function of the board."""

        def procedure(dut):
            for id_, outcome in outcomes.items():
                self.made.append(id_)
                if isinstance(outcome, Exception):
                    raise outcome
                if isinstance(outcome, Yielded):
                    yield outcome.error
                else:
                    yield outcome(dut) if callable(outcome) else outcome

        window = Window(8.0, 12.0, 16.0, source)
        checks = [Check(id_, f"Level {id_}", group, window, "V", "ovp", "detect") for id_ in outcomes]
        checks = [replace(check, optional=check.id in optional) for check in checks]
        self.steps.append(Step(tuple(checks), procedure, **options))

    def select(self, only=None, **policy):
        pending = {}
        for step in self.steps:
            pending |= {check.id: check for check in step.checks if only is None or check.id in only}
        folder = SimpleNamespace(add=self.journal.append, add_capture=self.captures.append)
        self.sequencer = Sequencer(folder, pending, self._show, Policy(**policy), lambda: 100.0 + len(self.made))
        return self.sequencer

    def go(self, only=None, needs=(), excused=(), **policy):
        """Runs the plan, and returns each result: a verdict, or the reason why there is none."""
        sequencer = self.select(only, **policy)
        sequencer.run(Dut(), sequencer.due(self.steps, needs, excused))
        assert not sequencer.pending
        results = {measurement.id: measurement.verdict for measurement in sequencer.measurements}
        results |= {omitted.id: omitted.reason for omitted in sequencer.not_run}
        assert len(results) == len(sequencer.measurements) + len(sequencer.not_run)
        return results

    def _show(self, *progress):
        self.shown.append(progress)


@pytest.fixture
def run():
    return Run()


def relies_on(id_):
    return f"It relies on {id_}, which did not pass"


def test_each_result_is_journalled_in_order_with_its_time_and_the_progress_is_shown(run):
    run.step({"a": GOOD, "b": Outcome(BAD)})
    run.step({"c": GOOD})
    assert run.go() == {"a": "PASS", "b": "FAIL", "c": "PASS"}
    assert run.journal == run.sequencer.measurements
    assert [measurement.bench_time_s for measurement in run.journal] == [1, 1, 1]
    assert run.shown == [(0, 3, "Pins: Level a"), (2, 3, "Pins: Level c"), (3, 3, "Switching off")]


def test_the_results_since_a_mark_leave_out_the_earlier_ones(run):
    run.step({"a": GOOD, "b": GOOD, "c": NO_METER})
    run.step({"d": GOOD, "e": NO_METER})
    sequencer = run.select("abc")
    sequencer.run(Dut(), run.steps[:1])
    mark = sequencer.mark()
    sequencer.pending |= {check.id: check for check in run.steps[1].checks}
    sequencer.run(Dut(), run.steps[1:])
    assert [result.id for result in sequencer.results_since(mark)] == ["d", "e"]


def test_a_step_is_dropped_once_its_selected_checks_are_in_and_the_others_are_not_judged(run):
    run.step({"a": BAD, "b": GOOD, "c": GOOD})
    run.step({"d": GOOD})
    assert (run.go("b"), run.made) == ({"b": "PASS"}, ["a", "b"])


def test_a_check_that_is_known_to_be_beyond_the_station_is_listed_and_not_tried(run):
    run.step({"a": GOOD})
    sequencer = run.select()
    sequencer.rule_out({"a": "No meter", "unselected": "No scope"})
    assert sequencer.due(run.steps) == []
    assert run.journal == sequencer.not_run == [Omission(id="a", reason="No meter", protection="ovp", aspect="detect")]


@pytest.mark.parametrize("error", [BoardError("No edge"), ClippedError("No edge")])
def test_a_board_that_gives_no_reading_fails_even_an_assumed_figure_and_the_run_goes_on(run, error):
    run.step({"a": error, "b": GOOD}, source="assumed")
    run.step({"c": GOOD})
    assert run.go() == {"a": "FAIL", "b": relies_on("a"), "c": "PASS"}
    assert (run.journal[0].note, run.sequencer.beyond_the_station) == ("No edge", {})


@pytest.mark.parametrize("error", [InstrumentError("No reply"), StimulusError("No reply")])
def test_a_bench_that_fails_is_an_error_and_ends_the_run(run, error):
    run.step({"a": error, "b": GOOD})
    run.step({"c": GOOD})
    assert run.go(stop_after=1) == {"a": "ERROR", "b": relies_on("a"), "c": "The bench failed in a"}
    assert (run.journal[0].note, run.made, run.shown[-1]) == ("No reply", ["a"], (3, 3, "Switching off"))


def test_what_the_station_cannot_do_ends_its_step_but_not_the_run(run):
    run.step({"a": GOOD, "b": NO_METER, "c": GOOD})
    run.step({"d": GOOD})
    assert run.go() == {"a": "PASS", "b": "No meter", "c": "No meter", "d": "PASS"}
    assert run.sequencer.beyond_the_station == {"b": "No meter", "c": "No meter"}


def test_a_procedure_may_pass_over_one_check_and_go_on(run):
    run.step({"a": Yielded(NO_METER), "b": GOOD})
    assert run.go() == {"a": "No meter", "b": "PASS"}


@pytest.mark.parametrize(("group", "ruled_out"), [("Pins", {"a"}), (USER_GROUP, set())])
def test_the_boards_design_can_rule_out_a_step_of_the_plan_but_not_a_users_own(run, group, ruled_out):
    run.step({"a": NotApplicableError("No link")}, group=group)
    assert run.go() == {"a": "No link"}
    assert run.sequencer.not_applicable == run.sequencer.prerequisites.not_applicable == ruled_out


def test_a_step_that_always_runs_does_so_unselected_and_if_it_fails_is_recorded_and_ends_the_run(run):
    run.step({"first": GOOD}, always=True)
    run.step({"second": BAD, "third": BAD}, always=True)
    run.step({"a": GOOD})
    assert run.go("a") == {"second": "FAIL", "a": relies_on("second")}
    assert run.made == ["first", "second"]


@pytest.mark.parametrize("error", [NO_METER, NotApplicableError("No meter")])
def test_nothing_is_powered_if_a_step_that_always_runs_cannot_be_made(run, error):
    run.step({"first": error}, always=True)
    run.step({"a": GOOD})
    unsafe = "The board cannot be powered safely: No meter"
    assert run.go("a") == {"a": unsafe}
    assert run.sequencer.beyond_the_station == {"first": "No meter", "a": unsafe}
    assert run.sequencer.given_up == set()


def test_a_reading_that_is_too_coarse_to_judge_does_not_end_the_run_even_in_a_step_that_always_runs(run):
    run.step({"first": COARSE}, always=True)
    run.step({"a": GOOD})
    results = run.go()
    assert "leaves no room" in results["first"]
    assert results["a"] == "PASS"


@pytest.mark.parametrize(
    ("error", "given_up", "ruled_out"),
    [(NO_METER, {"first"}, set()), (NotApplicableError("No meter"), set(), {"first"})],
)
def test_an_optional_check_that_cannot_be_made_stops_nothing(run, error, given_up, ruled_out):
    run.step({"first": error}, always=True, optional=["first"])
    run.step({"a": GOOD})
    assert run.go() == {"first": "No meter", "a": "PASS"}
    sequencer = run.sequencer
    assert (sequencer.given_up, sequencer.not_applicable, sequencer.beyond_the_station) == (given_up, ruled_out, {})


@pytest.mark.parametrize(
    ("optional", "excused", "made"), [("ab", "ab", []), ("ab", "a", ["a", "b"]), ("", "ab", ["a", "b"])]
)
def test_a_step_that_always_runs_is_left_out_only_if_all_of_it_is_optional_and_waived(run, optional, excused, made):
    run.step({"a": GOOD, "b": GOOD}, always=True, optional=optional)
    run.go("", excused=list(excused))
    assert run.made == made


@pytest.mark.parametrize("kind", ["needs", "proofs"])
def test_a_prerequisite_is_made_unselected_and_if_it_fails_its_step_is_not_run(run, kind):
    run.step({"ovp": BAD})
    run.step({"open": GOOD, "latch": GOOD}, mode="board", **{kind: ("ovp",)})
    assert run.go(["open", "latch"]) == {"ovp": "FAIL", "open": relies_on("ovp"), "latch": relies_on("ovp")}
    assert run.made == ["ovp"]


@pytest.mark.parametrize(("outcome", "source"), [(GOOD, "datasheet"), (BAD, "assumed")])
def test_a_proof_that_passes_or_only_warns_lets_a_fault_be_provoked(run, outcome, source):
    run.step({"ovp": outcome}, source=source)
    run.step({"open": GOOD}, mode="board", proofs=("ovp",))
    assert run.go(["open"]) == {"open": "PASS"}


def test_a_prerequisite_that_gave_no_verdict_has_been_tried_but_proves_nothing(run):
    run.step({"ovp": NO_METER})
    run.step({"runs": GOOD}, mode="board", needs=("ovp",))
    run.step({"open": GOOD}, mode="board", proofs=("ovp",))
    assert run.go(["runs", "open"]) == {"runs": "PASS", "open": "It would be safe only after ovp, which was not made"}
    assert run.sequencer.prerequisites.tried == {"ovp", "runs", "open"}


def test_what_a_script_needs_is_made_unless_it_is_waived(run):
    run.step({"ovp": GOOD})
    run.step({"ocp": GOOD})
    run.go("", needs=["o*"], excused=["ovp"])
    assert run.made == ["ocp"]


def test_a_run_stops_after_so_many_steps_have_failed_and_names_the_last_failure(run):
    run.step({"a": BAD, "b": BAD})
    run.step({"c": GOOD})
    run.step({"d": BAD, "e": BAD})
    run.step({"f": GOOD})
    assert run.go(stop_after=2)["f"] == "The run stopped when e failed"
    assert run.made == list("abcde")


def test_the_policys_guard_band_is_applied(run):
    run.step({"a": Reading(15.995, 0.01)})
    assert (run.go(), run.go(guard_band=1)) == ({"a": "PASS"}, {"a": "FAIL"})


@pytest.mark.parametrize(("spread", "value", "tries"), [(1.0, None, 1), (5.0, 12.0, 2)])
def test_a_go_no_go_that_settles_nothing_is_followed_by_a_search(run, spread, value, tries):
    run.step({"a": lambda dut: Reading(12.0, 0.01, spread if dut.go_no_go else 0.0)})
    assert run.go(go_no_go=True) == {"a": "PASS"}
    assert (run.journal[0].value, len(run.made)) == (value, tries)


def test_a_capture_is_saved_once_under_the_first_selected_check_that_reads_it(run):
    band = ("GATE", 0.0, 1.0, 2.0, 3.0, "high")
    deadline = ("GATE", 0.5, 0.7, "stops")
    shot = SimpleNamespace(start=-1.0, interval=0.1, volts={"GATE": [5.0]}, bands=[band], deadlines=[deadline])
    shot.picked = {}
    other = SimpleNamespace(**vars(shot))
    shots = {"a": shot, "b": shot, "c": shot, "d": other, "e": None}
    run.step({id_: Outcome(GOOD, waveforms=waveforms) for id_, waveforms in shots.items()})
    run.go("bcde")

    assert [measurement.capture for measurement in run.journal] == ["b", "b", "d", None]
    assert [capture.name for capture in run.captures] == ["b", "d"]
    assert run.captures[0] == Capture(
        name="b",
        title="Pins: Level b",
        start=-1.0,
        interval=0.1,
        traces={"GATE": [5.0]},
        bands=(Band(*band),),
        deadlines=(Deadline(*deadline),),
    )


def test_a_capture_is_saved_again_with_the_edges_that_a_later_check_picks(run):
    shot = SimpleNamespace(start=0.0, interval=0.1, volts={"GATE": [5.0]}, bands=[], deadlines=[], picked={})

    def picking(dut):
        shot.picked["GATE", 2.5, True] = set(map(float, range(1000)))
        return Outcome(GOOD, waveforms=shot)

    run.step({"a": Outcome(GOOD, waveforms=shot), "b": picking})
    run.go()
    (edges,) = run.captures[-1].edges
    assert [capture.name for capture in run.captures] == ["a", "a"]
    assert (edges.count, edges.times) == (1000, (*range(100), *range(900, 1000)))


def in_turn(*values, bound=0.01):
    """An outcome that gives the next of these each time. U is 0.0115 V, and the window 8 V to 16 V."""
    left = list(values)

    def outcome(dut):
        value = left.pop(0)
        if isinstance(value, Exception):
            raise value
        return Reading(value, bound)

    return outcome


@pytest.mark.parametrize(
    ("values", "guard_band", "verdict", "median"),
    [
        ((16.005, 15.99, 15.995), 0, "PASS", 15.995),
        ((15.995, 16.01, 16.005), 0, "FAIL", 16.005),
        ((16.005, 15.99, 16.002), 0, "FAIL", 16.002),  # a pass along the way ends nothing
        ((7.995, 8.02, 8.01), 0, "PASS", 8.01),
        ((15.98, 15.98, 15.98), 1, "PASS", 15.98),  # near the guard band's edge, and not near the limit
        ((15.98, 15.96, 16.0), 1, "FAIL", 15.98),  # the scatter widens the guard band
    ],
)
def test_the_median_of_three_decides_near_a_limit(run, values, guard_band, verdict, median):
    run.step({"a": in_turn(*values)})
    assert run.go(guard_band=guard_band) == {"a": verdict}
    (found,) = run.journal
    assert (found.value, run.made) == (median, ["a"] * 3)
    assert found.uncertainty == pytest.approx(2 / 3**0.5 * (0.01 + (max(values) - min(values)) / 2))
    assert "the median of 3 readings" in found.note


@pytest.mark.parametrize(
    ("value", "options"),
    [(15.98, {}), (16.02, {}), (16.0, {"proofs": ("proof",)}), (16.0, {"once": True}), (16.0, {"source": "assumed"})],
)
def test_what_is_clear_or_must_not_be_done_twice_is_read_once(run, value, options):
    run.step({"proof": GOOD})
    run.step({"a": in_turn(value)}, **options)
    run.go()
    assert (run.made, run.journal[-1].value) == (["proof", "a"], value)


def test_a_step_runs_three_times_however_many_of_its_readings_are_near_and_keeps_its_order(run):
    run.step({"a": GOOD, "b": in_turn(16.0, 15.99, 15.99), "c": BAD, "d": in_turn(8.0, 7.99, 7.99), "e": GOOD})
    run.go()
    assert "".join(run.made) == "abcde" + 2 * "abcd"
    assert [f"{found.id} {found.verdict}" for found in run.journal] == [
        "a PASS",
        "b PASS",
        "c FAIL",
        "d FAIL",
        "e PASS",
    ]


def test_a_coarse_instrument_does_not_make_every_reading_a_near_one(run):
    run.step({"b": in_turn(13.0, 13.0, 13.0, bound=2.0)})  # accepted up to 13.7 V
    run.step({"c": in_turn(12.0, bound=2.0)})
    run.go(guard_band=1)
    assert run.made == ["b", "b", "b", "c"]


def test_a_reading_that_was_not_selected_is_not_repeated(run):
    run.step({"a": in_turn(16.0), "b": GOOD})
    assert run.go("b") == {"b": "PASS"}


@pytest.mark.parametrize("other", [BAD, BoardError("It latched")])
def test_the_stage_does_not_run_again_on_a_board_that_has_plainly_failed(run, other):
    run.step({"a": in_turn(15.995), "b": other}, mode="board")
    assert (run.go(), run.made) == ({"a": "PASS", "b": "FAIL"}, ["a", "b"])


def test_repeats_that_disagree_are_the_benchs_error(run):
    run.step({"a": in_turn(16.0, 15.1, 15.5), "b": GOOD})
    run.step({"c": GOOD})
    assert run.go() == {"a": "ERROR", "b": relies_on("a"), "c": "The bench failed in a"}
    assert "disagree" in run.journal[0].note
    assert "Shorten the leads" in run.journal[0].note


@pytest.mark.parametrize(
    ("error", "verdict"), [(BoardError("No edge"), "FAIL"), (InstrumentError("No reply"), "ERROR")]
)
def test_a_repeat_that_gives_no_reading_is_not_passed_over(run, error, verdict):
    run.step({"a": in_turn(15.995, error), "b": GOOD})
    assert run.go() == {"a": verdict, "b": relies_on("a")}


def test_a_go_no_go_is_searched_for_when_its_step_is_repeated(run):
    run.step({"a": lambda dut: Reading(15.995 if dut.go_no_go else 15.994, 0.01)})
    run.go(go_no_go=True)
    assert run.journal[0].value == 15.994


@pytest.mark.parametrize(("mode", "other"), [("board", GOOD), ("board", Reading(16.001, 0.01)), ("pin", BAD)])
def test_only_a_plain_failure_of_the_running_board_forbids_a_repeat(run, mode, other):
    run.step({"a": Reading(15.995, 0.01), "b": other}, mode=mode)
    run.go()
    assert run.made.count("a") == 3


def test_a_fault_leaves_the_earlier_checks_of_its_step_as_they_were_judged(run):
    run.step({"a": GOOD, "b": BoardError("No edge"), "c": GOOD})
    run.step({"d": GOOD}, proofs=("a",))
    assert run.go() == {"a": "PASS", "b": "FAIL", "c": relies_on("b"), "d": "PASS"}


def test_a_fault_in_the_first_check_of_a_step_is_why_each_later_one_is_not_run(run):
    run.step({"a": BoardError("No edge"), "b": GOOD, "c": GOOD})
    assert run.go() == {"a": "FAIL", "b": relies_on("a"), "c": relies_on("a")}


def test_what_the_design_rules_out_and_what_is_optional_are_both_excused(run):
    run.step({"a": NotApplicableError("No link")})
    run.step({"b": NO_METER}, optional="b")
    run.go()
    assert run.sequencer.excused == {"a", "b"}


def shot(volts):
    return SimpleNamespace(start=0.0, interval=0.1, volts={"GATE": [volts]}, bands=[], deadlines=[], picked={})


class Witness:
    """Its scenes say how they came about, and when. The last capture of any step shows 1 V."""

    def __init__(self, run):
        self.logbook = SimpleNamespace(begin_step=lambda: None)
        self.scene_of_outcome = lambda waveforms: self._scene(waveforms.volts["GATE"] if waveforms else "no capture")
        self.scene_of_error = lambda: self._scene("error")
        self._run = run

    def _scene(self, cause):
        return SimpleNamespace(words=(cause, len(self._run.made)), entry=SimpleNamespace(waveforms=shot(1.0)))

    def evidence(self, scene, measurement):
        return *scene.words, measurement.id


@pytest.mark.parametrize(
    ("outcome", "evidence", "volts"),
    [
        (Outcome(GOOD, waveforms=shot(5.0)), None, 5.0),
        (Outcome(BAD, waveforms=shot(5.0)), ([5.0], 1, "a"), 5.0),
        (BAD, ("no capture", 1, "a"), 1.0),
        (BoardError("No edge"), ("error", 1, "a"), 1.0),
        ((15.995, BoardError("No edge")), ("error", 2, "a"), 1.0),
    ],
)
def test_what_does_not_pass_has_its_evidence_and_its_own_capture_or_else_the_last(run, outcome, evidence, volts):
    run.step({"a": in_turn(*outcome) if isinstance(outcome, tuple) else outcome})
    sequencer = run.select()
    sequencer.witness = Witness(run)
    sequencer.run(Dut(), run.steps)
    assert (run.journal[0].evidence, run.journal[0].capture) == (evidence, "a")
    assert run.captures[0].traces == {"GATE": [volts]}


@pytest.mark.parametrize(("half_range", "bound"), [(0.001, 0.004 + 0.67 * 0.006), (0.005, 0.004 + 0.005)])
def test_scatter_that_a_bound_allows_for_is_not_counted_again_after_repeats(run, half_range, bound):
    values = [15.99, 15.99 - half_range, 15.99 + half_range]
    run.step({"a": lambda dut: Reading(values.pop(0), 0.01, scatter=0.006)})
    run.go()
    assert run.journal[0].uncertainty == pytest.approx(2 / 3**0.5 * bound)


def test_a_go_no_go_that_cannot_tell_leaves_the_rest_of_its_step_to_the_search(run):
    run.step({"a": Reading(15.995, 0.01), "b": lambda dut: Reading(15.0, 0.01, 2.0 if dut.go_no_go else 0.0)})
    run.go(go_no_go=True)
    assert "".join(run.made) == "ab" + "aa" + "ab"
