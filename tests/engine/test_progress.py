import pytest

from finescale import disaggregate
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
