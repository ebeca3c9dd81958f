from mlmc_core.method import algorithm_2


def test_algorithm_2_step_by_step():
    steps = algorithm_2(lambda x, _: 1 - x, 0.3, lambda _: 0.2, start=0, step=0.5, error=0.02)
    # Worked by hand: two steps up, a turn, a step that lands within 3 lambda, and one more.
    assert [step[:3] for step in steps] == [
        (0, 0, 0.02),
        (0.5, 0.5, 0.02),
        (1.0, 0.5, 0.02),
        (0.75, -0.25, 0.02),
        (0.5, -0.25, 0.01),
        (0.625, 0.125, 0.01),
        (0.75, 0.125, 0.01),
    ]
