import numpy as np
import pytest

from bids_physync.methods.stepwise import (
    first_component,
    model_test,
    robust_slopes,
    selection_p,
    slopes,
    stepwise,
)

LIMITS = {"p_enter": 0.05, "p_remove": 0.1}


def test_the_first_component_is_that_of_the_correlation_matrix():
    rng = np.random.default_rng(0)
    scores = (rng.standard_normal((50, 1)) * [-1, 1, 1] + rng.standard_normal((50, 3))) * [1, 10, 100]
    found = first_component(scores)
    assert found.explained == pytest.approx(np.linalg.eigvalsh(np.corrcoef(scores.T))[-1] / 3)
    np.testing.assert_allclose(found.loadings, np.corrcoef(found.values, scores.T)[0, 1:])
    assert found.loadings[0] > 0 > found.loadings[1]


def test_slopes_are_those_of_statsmodels():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    predictors = rng.standard_normal((40, 2))
    response = predictors @ [0.5, -0.2] + rng.standard_t(2, 40)
    plain = sm.OLS(response, sm.add_constant(predictors)).fit()
    robust = sm.RLM(response, sm.add_constant(predictors), sm.robust.norms.TukeyBiweight()).fit(tol=1e-12)
    np.testing.assert_allclose([slope.p for slope in slopes(predictors, response)], plain.pvalues[1:])
    model = model_test(predictors, response)
    np.testing.assert_allclose([model.p, model.effect_size], [plain.f_pvalue, plain.rsquared])
    found = [slope.statistic for slope in robust_slopes(predictors, response)]
    np.testing.assert_allclose(found, robust.tvalues[1:], rtol=1e-4)


def test_a_proxy_enters_first_and_leaves_again():
    rng = np.random.default_rng(1)
    causes = rng.standard_normal((200, 2))
    predictors = np.column_stack([causes.sum(axis=1) + 0.7 * rng.standard_normal(200), causes, np.ones(200)])
    assert sorted(stepwise(predictors, causes.sum(axis=1) + 0.3 * rng.standard_normal(200), **LIMITS)) == [
        1,
        2,
    ]


def test_stepwise_flatters_and_the_permutation_does_not():
    rng = np.random.default_rng(0)
    samples = [(rng.standard_normal((30, 15)), rng.standard_normal(30)) for _ in range(200)]
    assert sum(bool(stepwise(*sample, **LIMITS)) for sample in samples[:20]) >= 6
    assert 3 <= sum(selection_p(*sample, 99, rng) <= 0.05 for sample in samples) <= 18
