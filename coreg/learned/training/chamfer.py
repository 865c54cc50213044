"""The Chamfer distance and its structured form (Li et al., Eq. 3 and 5)."""

import torch

_OTHER_PART_COST = 100.0  # further than any two points of a cloud, squared


def chamfer(
    scans: torch.Tensor,
    meshes: torch.Tensor,
    parts: tuple[torch.Tensor, torch.Tensor] | None = None,
    every: int = 1,
) -> torch.Tensor:
    """Return the mean over the batch, for points (B, n, 3) and (B, m, 3).

    With their `parts` (B, n) and (B, m), points of different parts are paired only where a part is
    missing from the other set. Only each `every`-th point of a set is a query, but all points of
    the other set are searched, so their spacing limits the smallest measurable distance.
    """
    sets, total = (scans, meshes), torch.zeros(())
    for own, other in ((0, 1), (1, 0)):
        queries, targets = sets[own][:, ::every], sets[other]
        with torch.no_grad():
            costs = torch.baddbmm((targets**2).sum(2)[:, None], queries, targets.mT, alpha=-2)
            if parts is not None:
                other_part = parts[own][:, ::every, None] != parts[other][:, None]
                costs.add_(other_part, alpha=_OTHER_PART_COST)
            nearest = torch.from_numpy(costs.numpy().argmin(axis=2))
        offsets = queries - targets.gather(1, nearest[..., None].expand(-1, -1, 3))
        total = total + offsets.square().sum(2).mean()
    return total
