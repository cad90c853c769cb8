"""The steps of planning in their order: survey, pair, variables, levels, grid, extras."""

from .extras import choose_extras
from .grid import choose_grid
from .levels import choose_levels
from .pairing import Pairing
from .recipe import Plan
from .variables import choose_variables


def plan(pairing: Pairing) -> Plan:
    planned = choose_grid(choose_levels(choose_variables(pairing)))
    return choose_extras(planned, pairing.survey.context)
