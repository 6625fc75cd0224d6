"""Barcodes in W&B, as training goes."""

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import diffzag as dz
from diffzag.training._errors import tolerating_failure
from diffzag.training.callbacks._logarithmic import LogarithmicLogger


class BarcodeLogger(LogarithmicLogger):
    """Log item 0 of the module's `barcode() -> Barcode` as `barcode/table` and `barcode/image`.

    It does nothing if the module has no such method, if that returns None, or if the trainer has no `WandbLogger`.

    Args:
        per_decade: how often, in each decade of steps.
        max_bars: the table holds the longest bars, at most this many.
    """

    def __init__(self, per_decade: int = 1, max_bars: int = 1000) -> None:
        super().__init__(per_decade)
        if type(max_bars) is not int or max_bars < 1:
            raise ValueError(f"max_bars={max_bars}: expected an integer of at least 1")
        self.max_bars = max_bars

    def observe(self, trainer: Trainer, module: LightningModule, step: int) -> None:
        loggers = [logger for logger in trainer.loggers if isinstance(logger, WandbLogger)]
        if not loggers or not callable(barcode := getattr(module, "barcode", None)):
            return
        with torch.no_grad():
            bars = barcode()
        if bars is not None:
            with tolerating_failure("Logging the barcode"):
                self._log(loggers, bars[0].detach().cpu(), step)

    def _log(self, loggers: list[WandbLogger], bars: dz.Barcode, step: int) -> None:
        longest = bars.lifetime.argsort(descending=True, stable=True)[: self.max_bars]
        columns = {"dim": bars.dim, "birth": bars.birth, "death": bars.death, "lifetime": bars.lifetime}
        rows = [list(row) for row in zip(*(column[longest].tolist() for column in columns.values()), strict=True)]

        canvas = FigureCanvasAgg(Figure(figsize=(6, 4), layout="constrained"))
        dz.plot.barcode(bars, ax=canvas.figure.subplots(), title=f"step {step}")
        pixels, size = canvas.print_to_buffer()
        for logger in loggers:
            logger.log_image("barcode/image", [Image.frombytes("RGBA", size, pixels)], step=step)
            logger.log_table("barcode/table", columns=list(columns), data=rows, step=step)
