"""Measuring one agent, whichever library it comes from.

This folder offers the `Agent` protocol, exact evaluation, simulation and regret.
"""

from ._agents import Agent, AgentLike, ResolvedAgent, agent_name, resolve
from ._evaluate import Evaluation, evaluate, exact_profit, gap_percent
from ._regret import RegretMap, action_regrets, regret_map, served_shares
from ._simulate import Simulation, Simulator, half_width, simulate

__all__ = [
    "Agent",
    "AgentLike",
    "Evaluation",
    "RegretMap",
    "ResolvedAgent",
    "Simulation",
    "Simulator",
    "action_regrets",
    "agent_name",
    "evaluate",
    "exact_profit",
    "gap_percent",
    "half_width",
    "regret_map",
    "resolve",
    "served_shares",
    "simulate",
]
