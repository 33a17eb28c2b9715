"""The demos of ``sparseeclqr demo``. Internal to the package."""

from sparseeclqr.examples._beyond import BUDGET, RECEDING, SMOOTHER
from sparseeclqr.examples._mapping import MAPPING
from sparseeclqr.examples._nonlinear import GAIT, SWING_UP
from sparseeclqr.examples._paper import HOPPER, MIXED, WAYPOINT

PAPER = ("waypoint", "mixed", "hopper")
DEMOS = {
    "waypoint": WAYPOINT,
    "mixed": MIXED,
    "hopper": HOPPER,
    "mpc": RECEDING,
    "budget": BUDGET,
    "smoother": SMOOTHER,
    "swingup": SWING_UP,
    "gait": GAIT,
    "mapping": MAPPING,
}
