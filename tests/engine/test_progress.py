from types import SimpleNamespace

import pytest

from finescale import disaggregate
from finescale.core.execution import feedback as feedbacks
from finescale.core.execution import pace
from finescale.core.execution.feedback import PASS_SHARE, Feedback


def test_a_pass_fills_only_a_stage_of_its_own():
    seen = {}
    feedback = Feedback(lambda event: seen.setdefault(event["stage"], event["fraction"]))
    with feedback.stage("Fitting", 0.5):
        list(feedback.track(range(4), 4))
        with feedback.stage("Refining", 0.2, one_pass=True):
            list(feedback.track(range(4), 4))
            with feedback.stage("Refined", 0):
                pass
        with feedback.quiet(), feedback.stage("A trial's own stage", 0.1):
            pass
    assert seen == pytest.approx({"Fitting": 0, "Refining": PASS_SHARE / 2, "Refined": PASS_SHARE / 2 + 0.1})


def test_steps_share_what_is_left_and_may_stop_early():
    seen = {}
    feedback = Feedback(lambda event: seen.setdefault(event["stage"], event["fraction"]))
    with feedback.stage("Fitting", 0.5):
        feedback.spend(0.2)
        for step in feedback.steps(4, share=0.5):
            feedback.rename(f"Step {step}")
            if step == 2:
                break
        with feedback.stage("After", 0):
            pass
    assert seen == pytest.approx({"Fitting": 0, "Step 0": 0.1, "Step 1": 0.15, "Step 2": 0.2, "After": 0.25})


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=1.0)
    for module in (pace, feedbacks):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


@pytest.mark.parametrize("width", [1, 2, 16])
@pytest.mark.parametrize("after", [0, 0.5])
def test_the_time_left_of_a_series_is_within_a_factor_of_two(clock, width, after):
    """Steps of 3 s end in waves, after a long plan and a slow start; the overviews take up to half as long again."""
    said = []
    feedback = Feedback(lambda event: said.append((clock.seconds, event["seconds_left"])))
    with feedback.stage("Planning", 0.01):
        clock.seconds += 500
    with feedback.paced(320, width, ends_run=True) as steps:
        clock.seconds += 20
        for step in feedback.steps(320):
            clock.seconds += 3 * (step % width == 0)
            steps.tick()
    end = clock.seconds + after * 3 * 320 / width
    ratios = [left / (end - when) for when, left in said if left]
    assert len(ratios) > 0.5 * 320 / width and min(ratios) >= 0.5 and max(ratios) <= 2


def test_a_pass_tells_only_its_own_time_left_and_a_fit_none(clock):
    events = []
    feedback = Feedback(events.append)
    for name, one_pass in (("Fitting", False), ("Writing", True)):
        with feedback.stage(name, 0.5, one_pass):
            for _ in feedback.track(range(100), 100):
                clock.seconds += 2
    assert not any(event["seconds_left"] for event in events)
    told = [(event["stage"], event["stage_seconds_left"]) for event in events if event.get("stage_seconds_left")]
    assert told == [("Writing", pytest.approx(2 * left)) for left in range(89, 20, -1)]


def test_progress_only_rises_through_named_stages(region):
    seen = []
    disaggregate(region.zones, "count", listener=seen.append, **region.settings("dissever"))
    fractions, stages = zip(*((event["fraction"], event["stage"]) for event in seen if event["event"] == "progress"))
    assert list(fractions) == sorted(fractions) and 0.9 < fractions[-1] <= 1
    assert list(dict.fromkeys(stages))[:4] == [
        "Preparing",
        "Aligning the layers",
        "Learning what the fields share",
        "Fitting",
    ]
