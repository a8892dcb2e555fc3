import pytest

from tests import simulation


@pytest.mark.slow
def test_exact_theory_holds_its_nominal_rates():
    repeats = 200
    slack = 3 * (0.05 * 0.95 / repeats) ** 0.5
    for label, rate in simulation.rates(simulation.linear, repeats).items():
        if label.startswith("at least"):
            assert rate > 0.95 - slack, label
        else:
            assert rate == pytest.approx(0.95 if label.startswith("covers") else 0.05, abs=slack), (
                label
            )


@pytest.mark.slow
def test_computed_power_is_simulated_power():
    simulated, computed = simulation.rates(simulation.powered, 300)
    assert 0.2 < computed < 0.8
    assert simulated == pytest.approx(computed, abs=3 * (0.25 / 300) ** 0.5)


@pytest.mark.slow
def test_smooth_terms_are_near_their_nominal_rates():
    coverage, rejection = simulation.rates(simulation.smooth, 100)
    assert 0.92 < coverage < 0.99
    assert rejection < 0.15
