"""An animation that shows itself in a notebook, in a player that loads nothing from other sites."""

import re
from typing import Any

from matplotlib.animation import FuncAnimation

# Matplotlib's player takes its icons from a web font. These are the same as plain characters.
_ICONS = {
    "minus": "&minus;",
    "fast-backward": "|&#x25C2;&#x25C2;",
    "step-backward": "|&#x25C2;",
    "play fa-flip-horizontal": "&#x25C4;",
    "pause": "&#x275A;&#x275A;",
    "play": "&#x25BA;",
    "step-forward": "&#x25B8;|",
    "fast-forward": "&#x25B8;&#x25B8;|",
    "plus": "+",
}


class Movie(FuncAnimation):
    """A `FuncAnimation` whose HTML stands alone."""

    def to_jshtml(self, *args: Any, **kwargs: Any) -> str:
        """Return the frames and a player for them, as matplotlib does, but without its link to a stylesheet."""
        page = re.sub(r"<link\b[^>]*>", "", super().to_jshtml(*args, **kwargs))
        return re.sub(r'<i class="fa fa-([^"]*)"></i>', lambda icon: _ICONS.get(icon[1], icon[1]), page)

    def _repr_html_(self) -> str:
        import matplotlib.pyplot as plt

        page = super()._repr_html_() or self.to_jshtml()
        plt.close(self._fig)  # type: ignore[attr-defined]  # A notebook would also show it as a still.
        return page
