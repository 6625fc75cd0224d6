"""A barcode in the hands of torch's and Lightning's containers."""

from dataclasses import asdict

import lightning
import pytest
import torch
from barcodes import assert_same_barcode, random_batch
from torch.utils import _pytree as pytree
from torch.utils.data import ConcatDataset, DataLoader, DistributedSampler, StackDataset, Subset, random_split

import diffzag as dz

COUNTS = {
    "fewer bars than items": [[1, 0], [0, 0], [0, 0], [0, 1], [0, 0]],
    "more bars than items": [[4, 2], [0, 0], [1, 0], [3, 3], [2, 0]],
    "no bars": [[0, 0]] * 5,
}


@pytest.fixture(params=COUNTS)
def bars(request):
    return random_batch(COUNTS[request.param])


def test_a_barcode_is_rebuilt_from_its_fields(bars):
    assert_same_barcode(dz.Barcode(**asdict(bars)), bars)
    assert_same_barcode(dz.Barcode(**vars(bars)), bars)


def test_a_barcode_is_a_pytree_of_its_tensors(bars):
    leaves, spec = pytree.tree_flatten({"bars": bars})
    assert [type(leaf) for leaf in leaves] == [torch.Tensor] * 6
    assert_same_barcode(pytree.tree_unflatten(leaves, spec)["bars"], bars)
    assert_same_barcode(pytree.tree_unflatten(leaves, pytree.treespec_loads(pytree.treespec_dumps(spec)))["bars"], bars)
    assert pytree.keystr(pytree.tree_flatten_with_path(bars)[0][1][0]) == ".death"


@pytest.mark.parametrize("options", [{"batch_size": 2}, {"batch_size": None}, {"batch_size": 3, "num_workers": 1}])
@pytest.mark.parametrize("dataset", [lambda bars: bars, list, lambda bars: Subset(bars, range(5))])
def test_a_loader_gives_every_item(bars, dataset, options):
    loader = DataLoader(dataset(bars), **options)
    batches = list(loader)
    assert len(batches) == len(loader)
    assert_same_barcode(dz.Barcode.cat(batches), bars)


def test_samplers_and_splits_count_items(bars):
    assert sum(part.batch_size for part in DataLoader(bars, batch_size=2, shuffle=True)) == 5
    assert sorted(DistributedSampler(bars, num_replicas=1, rank=0)) == [0, 1, 2, 3, 4]
    assert [len(part) for part in random_split(bars, [0.6, 0.4])] == [3, 2]
    assert_same_barcode(ConcatDataset([bars, bars])[8], bars[3])


def test_barcodes_collate_beside_their_labels(bars):
    (batch,) = DataLoader(StackDataset(bars=bars, label=torch.arange(5)), batch_size=5)
    assert_same_barcode(batch["bars"], bars)
    assert batch["label"].tolist() == [0, 1, 2, 3, 4]


class Scaled(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.ones(()))

    def training_step(self, batch):
        bars = batch if isinstance(batch, dz.Barcode) else batch[0]
        assert bars.dtype == self.dtype
        loss = self.scale * dz.total_persistence(bars).mean()
        self.log("loss", loss, on_step=False, on_epoch=True)
        return {"loss": loss, "bars": bars}

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0)


@pytest.mark.filterwarnings("ignore:Trying to infer the `batch_size`", "ignore:.*does not have many workers")
@pytest.mark.parametrize(("labelled", "precision"), [(False, "32-true"), (True, "64-true")])
def test_lightning_weighs_a_logged_value_by_the_items_of_its_batch(labelled, precision):
    bars = random_batch(COUNTS["more bars than items"], dtype=torch.float32)
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False)
    trainer = lightning.Trainer(accelerator="cpu", max_epochs=1, precision=precision, **quiet)
    trainer.fit(Scaled(), DataLoader([(item, 0) for item in bars] if labelled else bars, batch_size=3))
    assert trainer.callback_metrics["loss"].item() == pytest.approx(dz.total_persistence(bars).mean().item())
