"""What a plan's precision would cost with plain sorted insertion."""

import math
from typing import Any

from repackq.grouping.commutation import Commutation
from repackq.options import PlanOptions
from repackq.planning.paper import PaperPlanner
from repackq.plans.plan import Plan
from repackq.plans.request import PlanRequest


def sorted_insertion_shots(plan: Plan, commutation: Commutation | None, prior: Any) -> int:
    """The shots that sorted insertion needs for the plan's predicted error, on the same prior."""
    if plan.prediction is None or not plan.prediction.std_error:
        return 0
    options = PlanOptions(
        method="sorted-insertion", commutation=commutation, prior=prior, mitigation="none"
    )
    planner = PaperPlanner(PlanRequest(plan.hamiltonian, options))
    return max(planner.least_shots, math.ceil(planner.rough_shots(plan.prediction.std_error)))
