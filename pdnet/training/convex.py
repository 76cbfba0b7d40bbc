"""Fitting a linear layer exactly, and weighing alternatives on the validation people."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

# Ridge penalties on the mean loss, per feature. The strongest comes first, and each fit starts from the one before.
PENALTIES = (1e-2, 1e-3, 1e-4)
_STEPS = 40

Score = Callable[[Tensor], float]


def plausibility(losses: Sequence[float], people: int) -> Tensor:
    """Weights for alternatives with these validation losses. Few people leave them nearly even; many pick the best."""
    return (-people * torch.tensor(losses)).nan_to_num(-1e30).softmax(dim=0)


def fit_linear(
    layer: nn.Linear,
    x: Tensor,
    loss: Callable[[Tensor], Tensor],
    validation: Tensor,
    score: Score,
    people: int,
    shares: Tensor | None = None,
) -> Tensor:
    """Set the layer that minimises `loss` of its outputs for the standardised features `x` [example, feature].

    Each feature is first scaled by how much it alone would lower the loss, so that a few which matter are not drowned
    by many which do not. `score` gives the loss of the `people`'s outputs, and weighs the penalties,
    unless their `shares` are given. Returns those.
    """
    weight = torch.zeros(layer.weight.shape, requires_grad=True)
    bias = torch.zeros(layer.out_features, requires_grad=True)
    gain = torch.autograd.grad(loss(x @ weight.T), weight)[0].norm(dim=0)
    gain = gain / gain.norm().clamp(min=1e-12)
    scaled, fits = x.T.clone(memory_format=torch.contiguous_format).mul_(gain[:, None]), []
    for penalty in PENALTIES:
        optimizer = torch.optim.LBFGS([weight, bias], max_iter=_STEPS, history_size=10, line_search_fn="strong_wolfe")

        def objective(penalty: float = penalty) -> Tensor:
            weight.grad = bias.grad = None
            total = loss((weight @ scaled).T + bias) + penalty / 2 * weight.square().sum()
            total.backward()
            return total.detach()

        optimizer.step(objective)
        fits.append(((weight * gain).detach(), bias.detach().clone()))
    if shares is None:
        shares = plausibility([score(validation @ w.T + b) for w, b in fits], people)
    with torch.no_grad():
        layer.weight.copy_(torch.stack([w for w, _ in fits], dim=-1) @ shares)
        layer.bias.copy_(torch.stack([b for _, b in fits], dim=-1) @ shares)
    return shares
