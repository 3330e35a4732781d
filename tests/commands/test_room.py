import pytest

pytestmark = pytest.mark.usefixtures("priors")


@pytest.mark.parametrize("command", ["forecast priors.csv", "predict m.joblib"])
def test_samples_that_fit_but_cannot_be_written_are_refused(command, skdsi, refusal, request):
    skdsi("fit priors.csv -o m.joblib --method rejection")
    request.getfixturevalue("no_fitting")
    # The samples alone take 0.36 GiB.
    request.getfixturevalue("monkeypatch").setattr(
        "skdsi._support.checks._memory_limit", lambda: 2**30
    )
    method = "--method rejection" * command.startswith("forecast")
    message = refusal(f"{command} obs.csv -o out --samples 2000000 --layout fmu {method}")
    assert "2,000,000 samples of 24 columns from 60 runs and 3 observations, and writing" in message
    assert "but this machine has 1.0 GiB. Lower --samples" in message
