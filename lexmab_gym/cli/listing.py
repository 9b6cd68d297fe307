"""`lexmab list`."""

import inspect

from lexmab_gym.cli import display
from lexmab_gym.common import checks
from lexmab_gym.common.text import Table
from lexmab_gym.instances import catalog
from lexmab_gym.instances.instance import Instance


def list_all() -> None:
    """Show the agents and the built-in instances."""
    from lexmab_gym.agents.kit.names import AGENTS, agent_class

    agents = []
    for name in AGENTS:
        cls = agent_class(name)
        parameters = ", ".join(keyword for keyword in checks.keywords_of(cls) if keyword != "seed")
        agents.append([name, parameters, str(inspect.getdoc(cls)).partition("\n")[0]])
    display.show(Table(["agent", "parameters", "about"], agents))
    display.say()
    instances = [
        [name, *map(str, Instance.named(name).means.shape[-2:]), about] for name, about in catalog.ABOUT.items()
    ]
    display.show(Table(["instance", "arms", "objectives", "about"], instances, numeric=(1, 2)))
