import itertools
import math

import pytest
import torch
from lightning import LightningModule, Trainer

from diffzag.training import SettingError
from diffzag.training.callbacks import Selection


def rugged(x):
    """A well at every whole number, and the deepest at 0."""
    return (x.square() / 10 - torch.cos(2 * math.pi * x)).sum(-1)


class Wells(LightningModule):
    def __init__(self, start, lr=0.01, optimizer=torch.optim.SGD):
        super().__init__()
        self.x, self.lr, self.optimizer = torch.nn.Parameter(torch.as_tensor(start).double()), lr, optimizer
        self.seen = []

    def training_step(self, *_):
        losses = rugged(self.x)
        self.seen.append(self.x.detach().clone())
        return {"loss": losses.sum(), "candidate_losses": losses.detach()}

    def configure_optimizers(self):
        return self.optimizer([self.x], lr=self.lr)


def fit(module, *callbacks, steps, **options):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    module.seeds = getattr(module, "seeds", [0])
    trainer = Trainer(max_steps=steps, callbacks=list(callbacks), enable_model_summary=False, **quiet, **options)
    trainer.fit(module, itertools.count())
    return module.x.detach()


def test_it_leaves_the_wells_in_which_descent_stays():
    start = torch.full((16, 2), 3.0)
    assert fit(Wells(start), steps=150).min() > 2.5
    assert fit(Wells(start), Selection(every=5, sigma=0.6), steps=150)[0].abs().max() < 0.01


def test_the_candidates_end_in_the_best_states_that_they_had_in_order():
    module = Wells(torch.linspace(-3, 3, 12).view(6, 2), lr=0.2)  # too large a step to descend
    final = fit(module, Selection(every=2, share=0, sigma=0.3), steps=21)
    assert rugged(final).tolist() == rugged(torch.stack(module.seen)).min(dim=0).values.sort().values.tolist()


def test_the_best_replace_the_worst_and_pass_on_their_momentum():
    module = Wells([[2.1], [0.1], [3.1], [1.1]], optimizer=torch.optim.Adam)
    fit(module, Selection(every=1, share=0.25, sigma=0), steps=2)
    assert module.seen[1].flatten().tolist() == pytest.approx([2.1, 0.1, 0.1, 1.1])
    momentum = module.trainer.optimizers[0].state[module.x]["exp_avg"].flatten()
    assert momentum[0] == momentum[1] == momentum[2] != momentum[3]


def test_a_share_of_less_than_one_candidate_waits_and_a_copy_in_its_grace_is_kept():
    class Spoilt(Wells):
        def mutate(self, generators, restarted):
            self.x[restarted] += 7

    module = Spoilt([[0.0], [1.0], [2.0], [3.0]], lr=0)
    fit(module, Selection(every=1, share=0.125, grace=3), steps=9)
    seen = [x.flatten().tolist() for x in module.seen]
    assert seen[3:] == [[0, 1, 2, 3], *[[0, 1, 2, 7]] * 2, *[[0, 1, 7, 7]] * 3]


def test_a_candidate_is_not_judged_by_nan():
    class Doubtful(Wells):
        def training_step(self, *_):
            outputs = super().training_step()
            outputs["candidate_losses"][0] = math.nan
            return outputs

    assert fit(Doubtful([[0.0], [1.0]], lr=0), Selection(share=0, sigma=0), steps=7).tolist() == [[1], [0]]


def test_seeds_never_meet_and_each_ends_where_it_would_alone():
    start = torch.linspace(-3, 3, 32).view(2, 8, 2)
    together, alone = Wells(start), Wells(start[1])
    together.seeds, alone.seeds = [4, 5], [5]
    assert torch.equal(fit(together, Selection(every=2), steps=20)[1], fit(alone, Selection(every=2), steps=20))


def test_a_module_that_does_not_fit_is_told_why():
    class Silent(Wells):
        def training_step(self, *_):
            return super().training_step()["loss"]

    with pytest.raises(SettingError, match="candidate_losses"):
        fit(Silent([[0.0]]), Selection(), steps=1)
    shared = Wells([[0.0], [1.0]])
    shared.scale = torch.nn.Parameter(torch.ones(3))
    with pytest.raises(SettingError, match=r"has \(3,\); give the module a method candidates"):
        fit(shared, Selection(), steps=1)


@pytest.mark.parametrize("wrong", [{"every": 0}, {"share": 0.6}, {"grace": 1.5}, {"sigma": -1}])
def test_bad_arguments_are_named(wrong):
    with pytest.raises(SettingError, match=next(iter(wrong))):
        Selection(**wrong)
