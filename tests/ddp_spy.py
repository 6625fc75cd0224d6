"""`train.py` with a witness: each rank records its minibatches, its weights and its writes in `$SPY/RANK.pt`.

Rank 1's threshold is raised on every other step, so that its minibatch has no bars.
"""

import os
import sys
from dataclasses import replace

import torch

from diffzag.experiments.graphs import GraphClassifier
from diffzag.training.runner import main


def spy(folder, run):
    record = {"steps": [], "writes": []}

    def audit(event, arguments):
        opens_to_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (opens_to_write or event in ("os.rename", "os.remove")) and str(arguments[0]).startswith(run):
            record["writes"].append(str(arguments[0]))

    def before(module, graphs, index):
        if not module.hparams.train_field:
            return
        empty = module.global_rank == 1 and module.global_step % 2
        module.readout = replace(module.readout, threshold=1.0 if empty else 0.5)
        bars = graphs.zigzag(module.field(graphs), module.readout.threshold)
        record["steps"].append({"inputs": graphs.inputs, "bars": len(bars)})

    def after(module, outputs, graphs, index):
        if not module.hparams.train_field:
            return
        record["steps"][-1]["weights"] = torch.nn.utils.parameters_to_vector(module.parameters()).detach()
        module.readout = replace(module.readout, threshold=0.5)

    sys.addaudithook(audit)
    GraphClassifier.on_train_batch_start, GraphClassifier.on_train_batch_end = before, after
    status = main()
    torch.save(record, f"{folder}/{os.environ.get('LOCAL_RANK', '0')}.pt")
    return status


if __name__ == "__main__":
    sys.exit(spy(os.environ["SPY"], os.environ["SPIED_RUN"]))
