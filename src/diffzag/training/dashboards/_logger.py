"""A W&B logger that neither prompts nor blocks."""

import os
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import wandb
import wandb.env
from lightning.pytorch.loggers import WandbLogger

from diffzag.training._errors import SettingError
from diffzag.training._text import shell_path

STEP = "trainer/global_step"

# The variable by which a user takes the place of each default below.
_VARIABLES = {
    "name": "WANDB_NAME",
    "group": "WANDB_RUN_GROUP",
    "job_type": "WANDB_JOB_TYPE",
    "dir": "WANDB_DIR",
    "console": "WANDB_CONSOLE",
    "init_timeout": "WANDB_INIT_TIMEOUT",
    "finish_timeout": "WANDB_FINISH_TIMEOUT",
}


def has_credentials() -> bool:
    """Ask wandb whether it knows the user. That neither prompts nor contacts the server."""
    if wandb.run is not None:  # the user's code has started a run of its own, after which login has no answer
        return not (wandb.run.offline or wandb.run.disabled)
    wandb.setup(wandb.Settings(silent=True))  # otherwise it greets the user, by a name that it asks the server for
    return wandb.login(prompt=False, verify=False)


def _unless_set(**defaults: Any) -> dict[str, Any]:
    return {key: value for key, value in defaults.items() if not os.environ.get(_VARIABLES[key])}


def _replace_unwritable_folders(substitute: Path) -> None:
    """Have W&B stage and cache its tables in `substitute` where it cannot under HOME, as in many containers."""
    for variable, folder in (
        ("WANDB_DATA_DIR", wandb.env.get_data_dir()),
        ("WANDB_CACHE_DIR", wandb.env.get_cache_dir()),
    ):
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
        if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
            os.environ[variable] = str(substitute)


class Dashboard(WandbLogger):
    """One W&B run for one job: online if the user has credentials and the server answers, or else offline.

    An argument takes precedence over W&B's environment variable, and that over the runner's choice.

    Args:
        offline: stay offline even with credentials. `WANDB_MODE=offline` does the same.
        timeout: the seconds to wait for the server at the start; uploads at the end get three times as long.

    Attributes:
        record: where the run is and what it has logged, from which `diffzag dashboard` builds its panels.
    """

    LOGGER_JOIN_CHAR = "/"

    def __init__(
        self,
        *,
        project: str = "diffzag",
        entity: str | None = None,
        group: str | None = None,
        name: str | None = None,
        tags: Sequence[str] = (),
        offline: bool = False,
        timeout: float = 20,
    ) -> None:
        super().__init__(project=project)
        given = {"project": project, "entity": entity, "group": group, "name": name}
        self._given: dict[str, Any] = {key: str(value) for key, value in given.items() if value is not None}
        if tags:
            self._given["tags"] = [str(tag) for tag in ([tags] if isinstance(tags, str) else tags)]
        self._stay_offline = offline
        self._timeout = timeout
        self._section = ""
        self._run: wandb.Run | None = None
        self.record: dict[str, Any] = {"keys": defaultdict(list)}

    def open(self, folder: Path, *, name: str, group: str, job_type: str, config: dict[str, Any]) -> None:
        """Start the run, with its files in `folder / "wandb"`."""
        _replace_unwritable_folders(folder / "wandb")
        options = _unless_set(name=name, group=group, job_type=job_type, dir=folder) | self._given
        settings = _unless_set(console="off", init_timeout=self._timeout, finish_timeout=3 * self._timeout)
        settings |= {"silent": os.environ.get("WANDB_SILENT") or True, "finish_timeout_raises": True}

        def start(mode: Any) -> wandb.Run:
            return wandb.init(
                mode=mode, config=config, reinit="create_new", settings=wandb.Settings(**settings), **options
            )

        try:
            mode = self._mode()
            try:
                run = start(mode)
            except (wandb.errors.CommError, TimeoutError) as error:
                if mode != "online":
                    raise
                _say_offline(error)
                run = start("offline")
        except (wandb.errors.UsageError, ValueError) as error:
            raise SettingError(f"W&B refuses a setting of the logger: {' '.join(str(error).split())}") from error
        run.define_metric(STEP)
        run.define_metric("*", step_metric=STEP)
        if run.sweep_id:  # the sweep has locked its own keys, so that `schedule: cosine` hides the whole section
            run.config.update({"settings": config})
            self.record["config_under"] = "settings."
        super().__init__(project=run.project, experiment=run)
        self._run = run
        self.record |= {"entity": run.entity or None, "project": run.project, "id": run.id, "offline": run.offline}

    def _mode(self) -> str:
        asked = os.environ.get("WANDB_MODE") or wandb.setup().settings.mode
        if asked == "disabled":
            return asked
        if self._stay_offline or asked in ("offline", "dryrun"):
            return "offline"
        try:
            return "online" if has_credentials() else "offline"
        except wandb.errors.AuthenticationError as error:  # the key is malformed
            _say_offline(error)
            return "offline"

    def file_under(self, section: str) -> None:
        """Put the keys logged from now on under `section/`, or at the top if it is empty."""
        self._section = section

    def log_hyperparams(self, params: Any) -> None:
        """Add a module's hyperparameters to the config, without replacing the job's settings of the same names."""
        if self._run is not None and isinstance(params, Mapping):
            params = {key: value for key, value in params.items() if key not in self._run.config}
        super().log_hyperparams(params)

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        known = self.record["keys"][self._section]
        known += [key for key in metrics if key not in known]
        prefix = f"{self._section}/" if self._section else ""
        super().log_metrics({prefix + key: value for key, value in metrics.items()}, step)

    def log_predictions(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """Log rows with the same keys as the table `predictions/table`."""
        self.file_under("")
        self.log_table("predictions/table", columns=list(rows[0]), data=[list(row.values()) for row in rows])

    def close(self, summary: Mapping[str, Any], figures: Sequence[Path], *, succeeded: bool) -> str | None:
        """Finish the run, and return a line that says where it is."""
        run = self._run
        if run is None:
            return None
        self._run = None
        sync = f"wandb sync {shell_path(Path(run.dir).parent)}"
        where = f"W&B is offline; to upload: {sync}" if run.offline else None if run.disabled else f"W&B: {run.url}"
        try:
            self.file_under("")
            media = {
                f"figures/{path.stem}": wandb.Video(str(path), format="gif")
                if path.suffix == ".gif"
                else wandb.Image(str(path))
                for path in figures
            }
            if media:
                self.log_metrics(media)
            if run.sweep_id and "objective" in summary:  # a sweep's search reads the history
                run.log({"objective": summary["objective"]})
            run.summary.update(dict(summary))
            self.record["summary"] = list(summary)
            run.finish(exit_code=0 if succeeded else 1)
        except TimeoutError:
            return f"W&B did not finish uploading in time; to upload the rest: {sync}"
        except Exception as error:  # such as its service having been killed; the run folder is complete by now
            with suppress(Exception):
                run.finish(exit_code=1)
            return f"W&B could not finish its run ({error}); to upload what it has: {sync}"
        return where


def _say_offline(error: Exception) -> None:
    print(f"W&B cannot go online, so this run stays offline: {str(error).splitlines()[0]}", file=sys.stderr)
