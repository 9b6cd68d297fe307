"""An agent of your own, as a class. It runs as Python, so start small. From this folder:

lexmab compare --agent own_agent:EpsilonGreedy:epsilon=0.05 --horizon 10000 --runs 10
"""

import numpy as np


class EpsilonGreedy:
    """Mostly plays the lexicographic best of its estimates, with a tolerance for ties."""

    def __init__(self, n_arms, n_objectives, *, epsilon=0.1, tolerance=0.05):
        self.shape, self.epsilon, self.tolerance = (n_arms, n_objectives), epsilon, tolerance
        self.reset()

    def reset(self, seed=None):
        self.rng = np.random.default_rng(seed)
        self.counts, self.means = np.zeros(self.shape[0]), np.zeros(self.shape)

    def act(self, observation=None):
        if self.rng.random() < self.epsilon:
            return int(self.rng.integers(len(self.counts)))
        arms = np.arange(len(self.counts))
        for column in self.means.T[:-1]:
            arms = arms[column[arms] >= column[arms].max() - self.tolerance]
        return int(arms[self.means[arms, -1].argmax()])

    def observe(self, action, reward):
        self.counts[action] += 1
        self.means[action] += (reward - self.means[action]) / self.counts[action]


if __name__ == "__main__":
    from lexmab_gym import simulate

    result = simulate("setting-1", EpsilonGreedy(3, 2), horizon=5_000, runs=4)
    print("Mean regret:", result.regret()[:, -1].mean(axis=0))
