"""Fill in a photograph, with the extra `imaging`: python examples/completion.py [PICTURE]"""

import sys

import numpy as np
from skimage import data

import tkgk

picture = data.astronaut()[:320:2, 60:380:2] / 255  # the colours are the tubes
is_seen = np.random.default_rng(0).random(picture.shape) < 0.5
seen = picture * is_seen

# The least tensor nuclear norm that fits what is seen, by ADMM with a falling threshold.
x, dual, threshold = np.zeros_like(seen), np.zeros_like(seen), tkgk.tnorm(seen, 2)
for _ in range(45):
    x = tkgk.tshrink(np.where(is_seen, seen + threshold * dual, x), threshold)
    dual += is_seen * (seen - x) / threshold
    threshold /= 1.2

error = np.linalg.norm(x - picture) / np.linalg.norm(picture)
print(f"error {error:.3f}")
assert error < 0.1

if sys.argv[1:]:
    from matplotlib.figure import Figure

    figure = Figure((7.5, 2.8), layout="constrained")
    pictures = {"the photograph": picture, "half of its numbers": seen, f"error {error:.2f}": x}
    for axis, (title, each) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
        axis.imshow(each.clip(0, 1))
        axis.set_title(title, size=10)
        axis.set_axis_off()
    figure.savefig(sys.argv[1], dpi=80)
