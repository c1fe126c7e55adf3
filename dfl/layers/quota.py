"""The schedule nearest to a wish that keeps the electrolyzer's capacity and meets the day's quota.

    minimize  Σ hours · (power − wish)²   subject to  0 ≤ power ≤ capacity,  Σ hours · power ≥ quota

With wish = plan + value / γ, this is the LP that maximizes Σ hours · value · power, smoothed by
γ/2 · (power − plan)². The LP's own gradient would be zero almost everywhere.
"""

from functools import cache
from typing import Any

import torch
from torch import Tensor

from dfl.solvers.programs import holding_cvxpy, layer_settings


def project(wish: Tensor, hours: Tensor, capacity_mw: float, quota_mwh: Tensor) -> Tensor:
    """The exact solution, for (..., periods) and a quota of (...) that the day can hold.

    It is the wish, raised by one amount all day and clipped. The day's energy is piecewise linear
    in that amount, so sorting its corners finds it.
    """
    with torch.no_grad():
        corners, order = torch.cat([-wish, capacity_mw - wish], dim=-1).sort()
        slopes = torch.cat([hours, -hours], dim=-1).gather(-1, order).cumsum(-1)
        energy = (slopes[..., :-1] * corners.diff()).cumsum(-1)
        piece = (
            (energy < quota_mwh[..., None]).sum(-1, keepdim=True).clamp(max=energy.shape[-1] - 1)
        )
        inside = (corners.gather(-1, piece) + corners.gather(-1, piece + 1)) / 2
        full = wish + inside >= capacity_mw
        free = hours * (~full & (wish + inside > 0))
        lacking = quota_mwh - capacity_mw * (hours * full).sum(-1)
        free_hours = free.sum(-1)
    # Once it is known which periods are at a limit, the amount is linear in the wish.
    lift = (lacking - (free * wish).sum(-1)) / free_hours.clamp(min=1e-9)
    lift = lift.where(free_hours > 0, inside[..., 0])
    return (wish + lift.relu()[..., None]).clamp(0, capacity_mw)


@holding_cvxpy
def project_with_cvxpylayers(
    wish: Tensor, hours: Tensor, capacity_mw: float, quota_mwh: Tensor
) -> Tensor:
    """The reference, to the solver's tolerance. It works on the CPU."""
    periods = wish.shape[-1]
    # A period of no length gets a weight, so that its power is still decided.
    root = hours.where(hours > 0, 1.0).sqrt()
    rows = [part.cpu().double().reshape(-1, periods) for part in (root, root * wish, hours)]
    settings = layer_settings(1e-11, wish.requires_grad, torch.get_num_threads())
    quotas = quota_mwh.cpu().double().flatten()
    (power,) = _layer(periods, capacity_mw)(*rows, quotas, solver_args=settings)
    return power.view_as(wish).to(wish)


@cache
def _layer(periods: int, capacity_mw: float) -> Any:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    root, weighted_wish, hours = (cp.Parameter(periods) for _ in range(3))
    quota, power = cp.Parameter(), cp.Variable(periods)
    # The norm has the same minimum as its square, and the cone solver finds it more exactly.
    distance = cp.norm(cp.hstack([cp.multiply(root, power) - weighted_wish, capacity_mw / 10]))
    program = cp.Problem(
        cp.Minimize(distance), [power >= 0, power <= capacity_mw, hours @ power >= quota]
    )
    return CvxpyLayer(program, [root, weighted_wish, hours, quota], [power])
