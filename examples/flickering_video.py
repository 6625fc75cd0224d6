"""Repair the flicker in a segmentation of moving objects: specks, dropouts and a false merge.

Each object should be one bar of degree 0 that lasts throughout. A speck adds a short bar. A dropout or a false merge
cuts a long bar in two, with a gap between the halves. So the loss shortens the short bars and grows the long ones.

It repairs the number of objects and their tracks, not their outlines. The objects must overlap themselves from frame
to frame, and stay in view: the loss would also prolong one that really leaves.

    python examples/flickering_video.py
"""

import torch

import diffzag as dz

FRAMES = 24
SIDE = 40
THRESHOLD = 0.5
LONG = 3  # A bar that contains this many frames is an object.
GRID = dz.Complex.grid((SIDE, SIDE))


def disc(row: torch.Tensor, column: torch.Tensor, radius: float) -> torch.Tensor:
    """Return a soft disc in each frame, given its centres."""
    rows, columns = torch.meshgrid(torch.arange(SIDE), torch.arange(SIDE), indexing="ij")
    distance = torch.hypot(rows - row.view(-1, 1, 1), columns - column.view(-1, 1, 1))
    return torch.sigmoid(2 * (radius - distance))


def segmentation(seed: int) -> torch.Tensor:
    """Return the (frames, rows, columns) probabilities that a flawed network gives three moving discs."""
    torch.manual_seed(seed)
    path = torch.linspace(10, 30, FRAMES)
    still = torch.ones(FRAMES)
    first = disc(8 * still, path, 4)
    second = disc(18 * still, path.flip(0), 4)  # It passes the first in the middle of the video.
    third = disc(32 * still, path, 4)
    first[5] *= 0.3  # A dropout of one frame,
    third[16:18] *= 0.3  # and one of two.
    video = first + second + third
    video[11:13, 11:16, 19:22].clamp_(min=0.7)  # A false merge.
    specks = (torch.rand(video.shape) < 0.001) & (video < 0.01)
    return video + 0.7 * specks + 0.02 * torch.randn(video.shape)


def barcode(video: torch.Tensor) -> tuple[dz.Barcode, dz.Barcode]:
    """Return the short and the long bars. Those that contain no frame come from the interpolation, and are left out."""
    bars = dz.star_zigzag(video, GRID, THRESHOLD, dims=0)
    frames = bars.num_frames(range(FRAMES))
    return bars[(frames > 0) & (frames < LONG)], bars[frames >= LONG]


def repair(video: torch.Tensor, steps: int = 100, step_size: float = 0.05) -> torch.Tensor:
    """Return the video after steps along the sign of the gradient, which moves every responsible pixel equally far."""
    video = video.clone().requires_grad_()
    for step in range(steps):
        short, long = barcode(video)
        loss = short.lifetime.sum() - long.lifetime.sum()
        (gradient,) = torch.autograd.grad(loss, video)
        if step % 10 == 0 or not gradient.any():
            print(f"step {step:3d}  loss {loss.item():7.2f}  short bars {len(short):2d}  long bars {len(long)}")
        if not gradient.any():
            break
        with torch.no_grad():
            video -= step_size * gradient.sign()
    return video.detach()


def objects_per_frame(video: torch.Tensor) -> str:
    """Return the number of components in each frame."""
    bars = dz.star_zigzag(video, GRID, THRESHOLD, dims=0, snap=True)
    return " ".join(f"{count:g}" for count in dz.betti_curve(bars, (0, FRAMES - 1), FRAMES).flatten())


if __name__ == "__main__":
    flawed = segmentation(seed=0)
    repaired = repair(flawed)
    print("objects per frame before:", objects_per_frame(flawed))
    print("objects per frame after: ", objects_per_frame(repaired))
    print(f"pixels that changed sides: {((flawed > THRESHOLD) != (repaired > THRESHOLD)).sum()}")
