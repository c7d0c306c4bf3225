import numpy as np
import pytest

import ssjax


def history(seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.uniform(0.3, 9, (30, 1)), (30, 40)) * rng.choice([1, 1.5], (30, 1))


def plain_replay(sales, s, S, lead, lost, train):
    net, pipeline, rows = S, [0] * lead, []
    for demand in sales:
        position = net + sum(pipeline)
        pipeline.append(S - position if position <= s else 0)
        ordered = pipeline[-1] > 0
        net += pipeline.pop(0)
        served = min(max(net, 0), demand)
        net -= demand
        rows.append((20 * ordered + max(net, 0) + 9 * max(-net, 0), served, demand, max(net, 0)))
        net = max(net, 0) if lost else net
    cost, served, demand, stock = np.mean(rows[train:], axis=0)
    return cost, served / demand, stock


@pytest.mark.parametrize("lost", [False, True])
def test_replays_match_a_plain_loop(lost):
    sales, lead = history() + 2 * lost, np.arange(30) % 4 * (not lost)
    found = ssjax.backtest(
        sales, 1, 9, 20, train=25, lead_time=lead, lost_sales=lost, current=(5, 18)
    )
    for replay in (found.fitted, found.rule_of_thumb, found.current):
        for i in range(30):
            levels = replay.reorder_point[i], replay.order_up_to_level[i]
            expected = plain_replay(sales[i], *levels, lead[i], lost, 25)
            assert (replay.cost[i], replay.fill_rate[i], replay.mean_stock[i]) == pytest.approx(
                expected
            )
    mean = sales[:, :25].mean(axis=1)
    deviation = np.sqrt(np.maximum(sales[:, :25].var(axis=1, ddof=1), mean) * (lead + 1))
    low = np.round(mean * (lead + 1) + 1.2815515655 * deviation)
    assert found.rule_of_thumb.reorder_point.tolist() == low.tolist()
    assert (
        found.rule_of_thumb.order_up_to_level.tolist()
        == (low + np.round((40 * mean) ** 0.5)).tolist()
    )
    assert found.cost_ratio("current") == pytest.approx(
        found.fitted.cost.sum() / found.current.cost.sum()
    )


@pytest.mark.parametrize("method", ["adaptive", "moments", "empirical"])
def test_later_periods_never_change_the_policy(method):
    sales, changed = history(), history()
    changed[:, 25:] = 50 * history(1)[:, 25:]
    one, other = (ssjax.backtest(x, 1, 9, 20, train=25, method=method) for x in (sales, changed))
    for name in ("fitted", "rule_of_thumb"):
        a, b = getattr(one, name), getattr(other, name)
        assert a.reorder_point.tolist() == b.reorder_point.tolist()
        assert a.order_up_to_level.tolist() == b.order_up_to_level.tolist()
        assert (a.cost != b.cost).all()


def test_a_fractional_lead_time_is_exposed_to_that_share_of_a_period():
    found = ssjax.backtest(np.full(40, 10), 1, 9, 0, train=25, lead_time=1.3, current=(29, 30))
    assert found.current.mean_stock == pytest.approx(30 - 2.3 * 10)


@pytest.mark.parametrize("train", [0, 40])
def test_both_sides_need_periods(train):
    with pytest.raises(ValueError, match="train must leave"):
        ssjax.backtest(history(), 1, 9, 20, train=train)
