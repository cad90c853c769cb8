"""The steps of planning in their order: survey, pair, variables, levels, grid."""

from .grid import choose_grid
from .levels import choose_levels
from .pairing import Pairing, Run
from .recipe import Plan
from .survey import Survey
from .variables import choose_variables


def plan(pairing: Pairing) -> Plan:
    return choose_grid(choose_levels(choose_variables(pairing)))


def plan_one(found: Survey, run: Run) -> Plan:
    """For a forecast that needs no partner, such as a background."""
    return plan(Pairing(found, [[run]], []))
