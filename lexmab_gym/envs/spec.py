"""Let `env.spec.to_json()` write the instances and arrays that an environment was made with."""

import dataclasses
import enum
from typing import Any

from gymnasium.envs.registration import EnvSpec

from lexmab_gym.common import checks
from lexmab_gym.instances import catalog
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.instance import Instance

_JSON_TYPES = (str, int, float, type(None))


class _Spec(EnvSpec):
    def to_json(self) -> str:
        keywords = {key: value.value if isinstance(value, enum.Enum) else value for key, value in self.kwargs.items()}
        if isinstance(keywords.get("instance"), Instance):
            keywords.update(_as_keywords(keywords.pop("instance")))
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=checks.plain(keywords)))


def _as_keywords(instance: Instance) -> dict[str, Any]:
    if instance.noise == "replay":
        raise checks.KeywordError(
            "A spec in JSON cannot hold a log's rows. Pickle the spec, or store the arguments of Instance.from_log."
        )
    if instance.name in catalog.ABOUT and instance == Instance.named(instance.name):
        return {"instance": instance.name}
    arrays = ("features", "feature_names", "means") if isinstance(instance, ContextualInstance) else ("means",)
    keywords = {key: getattr(instance, key) for key in (*arrays, *checks.keywords_of(Instance))}
    return keywords | ({"noise_scale": None} if instance.noise == "bernoulli" else {})


def _is_json(value: object) -> bool:
    return all(map(_is_json, value)) if isinstance(value, list | tuple) else isinstance(value, _JSON_TYPES)


class WithJsonSpec:
    """Gymnasium sets `spec` once the environment is made."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, given: EnvSpec | None) -> None:
        if given is not None and not _is_json(list(given.kwargs.values())):
            given = _Spec(
                **{field.name: getattr(given, field.name) for field in dataclasses.fields(given) if field.init}
            )
        self._spec = given
