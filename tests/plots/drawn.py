"""Read back what a panel shows."""

import numpy as np
from matplotlib.collections import PathCollection


def points(ax):
    dots = [c.get_offsets() for c in ax.collections if isinstance(c, PathCollection)]
    return np.asarray(np.concatenate(dots)).T


def marked(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def line(ax, gid):
    return marked(ax, gid)[0].get_xydata().T


def band(ax):
    """The lower and upper ends, from left to right."""
    x, y = np.concatenate([path.vertices for path in marked(ax, "band")[0].get_paths()]).T
    return np.array([(y[x == at].min(), y[x == at].max()) for at in np.unique(x)]).T


def labels(ax):
    return [text.get_text() for text in ax.texts]


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]
