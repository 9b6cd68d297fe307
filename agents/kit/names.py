"""The list of names: what `make_agent`, the command line and saved files call each agent."""

import pkgutil

from lexmab_gym.agents.kit.bases.agent import Agent
from lexmab_gym.common import checks

AGENTS = {
    "om-lex": "om_lex:OMLex",
    "nom-lex": "nom_lex:NOMLex",
    "pf-lex": "pf_lex:PFLex",
    "kl-om-lex": "kl_om_lex:KLOMLex",
    "kl-nom-lex": "kl_nom_lex:KLNOMLex",
    "lex-imed": "lex_imed:LexIMED",
    "lex-thompson": "lex_thompson:LexThompson",
    "lexelim-out": "lexelim_out:LexElimOut",
    "lexelim-in": "lexelim_in:LexElimIn",
    "linear-ucb": "linear_ucb:LinearUCB",
    "chebyshev-ucb": "chebyshev_ucb:ChebyshevUCB",
    "linear-thompson": "linear_thompson:LinearThompson",
    "pareto-ucb": "pareto_ucb:ParetoUCB",
    "lex-ridge": "lex_ridge:LexRidge",
    "mtlo": "mtlo:MTLO",
    "ridge-ucb": "ridge_ucb:RidgeUCB",
    "random": "uniform:RandomAgent",
    "ppo": "ppo:PPOAgent",
    "a2c": "a2c:A2CAgent",
    "dqn": "dqn:DQNAgent",
}


def name_of(cls: type) -> str | None:
    """None for a class that is not one of ours, a subclass included."""
    path = f"{cls.__module__}:{cls.__qualname__}"
    return next((name for name, own in AGENTS.items() if path == f"lexmab_gym.agents.{own}"), None)


def agent_class(name: str) -> type[Agent]:
    found: type[Agent] = pkgutil.resolve_name(f"lexmab_gym.agents.{AGENTS[checks.one_of('agent', name, AGENTS)]}")
    return found
