"""Recovers a matrix of low rank from a third of its entries, in a PyTorch loop with no SVD."""

import torch

import chebgrad.torch

torch.manual_seed(0)
truth = torch.randn(120, 3) @ torch.randn(3, 200)
seen = torch.rand(truth.shape) < 0.33

W = torch.zeros(truth.shape, requires_grad=True)
optimizer = torch.optim.Adam([W], lr=0.2)
schedule = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.99)
for _ in range(300):
    # tr (WWᵀ + εI)^½ is the nuclear norm, smoothed. Each call draws fresh probes.
    penalty = chebgrad.torch.spectral_sum(
        W, "sqrt", gram=True, shift=4.0, method="chebyshev", probes=32
    )
    loss = (W - truth)[seen].square().sum() + penalty
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    schedule.step()

error = ((W - truth)[~seen].norm() / truth[~seen].norm()).item()
print(f"relative error on the unseen entries: {error:.2f} (1.00 without the penalty)")
assert error < 0.25
