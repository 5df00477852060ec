"""Names that the command line offers, importable without NumPy."""

LIVE_POLICIES = ("pooled", "thompson", "explore-exploit")
BASELINE_POLICIES = ("fixed-price", "oracle")  # they see the true demand, so they exist in simulation only
POLICIES = LIVE_POLICIES + BASELINE_POLICIES
DEFAULT_POLICY = "pooled"

ROUTES, FIRST_COME = DISPATCHES = ("routes", "first-come")  # the first is the paper's, and the default

SCENARIO_NAMES = ("steady", "weekly", "shift", "log-normal", "over-dispersed", "awkward")

ARC, SURGE = PRICINGS = ("arc", "surge")  # the first is the default
