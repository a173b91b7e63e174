from chameleon_cli.bench import processes


def test_a_machine_that_slows_down_does_not_change_a_ratio(monkeypatch):
    # The machine halves its speed between the two runs of the third pair.
    slowdowns = iter([1, 1, 1, 1, 1, 2, 2, 2, 2, 2])
    work = {"large": 4.0, "small": 1.0}

    def run_python(*arguments):
        return processes.FinishedProcess(
            seconds=work[arguments[-1]] * next(slowdowns), megabytes=0, stdout=""
        )

    monkeypatch.setattr(processes, "run_python", run_python)

    assert processes.time_against_baseline(["large"], ["small"], times=5).ratio == 4
