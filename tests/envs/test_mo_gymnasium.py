import gymnasium as gym
import mo_gymnasium as mo_gym
import numpy as np
import pytest
from mo_gymnasium.wrappers import LinearReward, MONormalizeReward, MORecordEpisodeStatistics
from mo_gymnasium.wrappers import vector as mo_vector

from lexmab_gym.wrappers import LexRegret, VectorLexRegret

KEYWORDS = {"means": [[1, 0], [0, 1]], "horizon": 4}


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: LinearReward(env, weight=np.array([2, 3])),
        MORecordEpisodeStatistics,
        lambda env: MONormalizeReward(env, idx=1),
    ],
)
def test_regret_on_top_of_their_wrappers(wrap):
    env = LexRegret(wrap(mo_gym.make("LexBandit-v0", **KEYWORDS)))
    env.reset(seed=0)
    *_, truncated, info = [env.step(arm) for arm in (0, 1, 1, 1)][-1]
    assert truncated
    assert info["regret"].tolist() == [3, 0]


@pytest.mark.parametrize(
    "make_envs",
    [
        lambda: mo_vector.MOSyncVectorEnv([lambda: mo_gym.make("LexBandit-v0", **KEYWORDS)] * 2),
        lambda: gym.make_vec("LexBandit-v0", 2, **KEYWORDS),
    ],
)
def test_vector_statistics_and_regret_across_autoresets(make_envs):
    envs = VectorLexRegret(mo_vector.MORecordEpisodeStatistics(make_envs()))
    envs.reset(seed=0)
    *_, info = [envs.step(np.array([0, 1])) for _ in range(9)][-1]
    assert info["episode"]["r"].tolist() == [[4, 0], [0, 4]]
    assert info["regret"].tolist() == [[0, 0], [4, 0]]
    assert envs.total_regret().tolist() == [[0, 0], [8, 0]]
