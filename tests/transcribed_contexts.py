"""The agents with contexts, read plainly from their definitions: every fit is solved anew from all the rows so far."""

import numpy as np

from lexmab_gym.agents.kit import draws


def ridge_fits(history, n_arms, context):
    """For each arm: its estimates for this context, x' V^-1 x, and its penalized sums of squares."""
    seen = np.array([features for features, _, _ in history])
    scales = np.zeros(len(context))
    for spread in np.maximum.accumulate(seen) - np.minimum.accumulate(seen):
        scales = np.where(spread > 1.25 * scales, spread, scales)
    varies = scales > 0
    penalty = np.diag([0, *len(context) / 36 * scales[varies] ** 2])
    for arm in range(n_arms):
        rows = np.array([[1, *features[varies]] for features, own, _ in history if own == arm])
        rewards, x = np.array([reward for _, own, reward in history if own == arm]), np.array([1, *context[varies]])
        inverse = np.linalg.inv(rows.T @ rows + penalty)
        theta = inverse @ rows.T @ rewards
        yield (
            x @ theta,
            x @ inverse @ x,
            ((rewards - rows @ theta) ** 2).sum(axis=0) + np.diag(theta.T @ penalty @ theta),
        )


def lex_ridge(history, n_arms, context, stream, *, tolerance, **_):
    fits, arms = list(ridge_fits(history, n_arms, context)), list(range(n_arms))
    counts, ranges = np.bincount([arm for _, arm, _ in history]), np.ptp([reward for *_, reward in history], axis=0)
    for i, slack in enumerate(tolerance):
        drawn = {}
        for arm in arms:
            estimates, leverage, squares = fits[arm]
            variance = (squares[i] + ranges[i] ** 2 / 4) / counts[arm]
            with np.errstate(over="ignore"):
                drawn[arm] = estimates[i] + np.sqrt(variance * leverage) * draws.normal(stream)
        arms = [arm for arm in arms if drawn[arm] >= max(drawn.values()) - slack]
        if len(arms) == 1:
            break
    return {max(arms, key=drawn.get)}


def ridge_ucb(history, n_arms, context, _stream, *, weights, alpha, noise_scale, **_):
    noise = np.linalg.norm(np.multiply(weights, noise_scale))
    bounds = [
        mean @ weights + alpha * noise * np.sqrt(lever) for mean, lever, _ in ridge_fits(history, n_arms, context)
    ]
    return set(np.flatnonzero(bounds >= max(bounds) - 1e-9))


def mtlo(
    history, n_arms, context, _stream, *, horizon, trade_off, norm_bound, delta, noise_scale, width_scale, **given
):
    """The arms that it may play. There is one regression, in which each arm has a block."""
    low, high = np.transpose(given["feature_range"])
    n_objectives, varies = len(noise_scale), high > low

    def vector(features, arm):
        block = np.array([1, *(2 * features - low - high)[varies] / (high - low)[varies]])
        return np.kron(np.eye(n_arms)[arm], block / np.sqrt(len(block)))

    d = len(vector(context, 0))
    rows = np.reshape([vector(features, arm) for features, arm, _ in history], (-1, d))
    inverse = np.linalg.inv(np.eye(d) + rows.T @ rows)
    theta = inverse @ rows.T @ np.reshape([reward for *_, reward in history], (-1, n_objectives))
    radius = noise_scale[0] * np.sqrt(d * np.log(2 * n_objectives * (len(history) + 1) / delta)) + norm_bound
    xs = np.array([vector(context, arm) for arm in range(n_arms)])
    widths = width_scale * radius * np.sqrt(np.diag(xs @ inverse @ xs.T))
    upper = xs @ theta + widths[:, None]

    def filtered(arms, level):
        for i in range(n_objectives):
            reach = (2 + sum(4 * trade_off**power for power in range(1, i + 1))) * level
            arms = [arm for arm in arms if upper[arms, i].max() - upper[arm, i] <= reach]
        return arms

    arms, s = list(range(n_arms)), 1
    while widths[arms].max() > horizon**-0.5:
        if wide := {arm for arm in arms if widths[arm] > 2**-s}:
            return wide
        arms, s = filtered(arms, 2**-s), s + 1
    return set(filtered(arms, horizon**-0.5))
