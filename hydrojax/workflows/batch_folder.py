"""The files under a batch's `runs/`, by which a repeated batch knows what is already done.

Each run has its result in `runs/CATCHMENT/MODEL-CRITERION-CHECKSUM.nc`, and its row in a `.json` beside that.
"""

import json
import re
from dataclasses import replace
from pathlib import Path

from hydrojax._version import __version__
from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.files import fingerprint, write_file
from hydrojax.methods.optimisers.de import DE
from hydrojax.methods.optimisers.de_newton import DENewton
from hydrojax.priors.distributions import plain_prior
from hydrojax.registry import to_plain, user_source_code
from hydrojax.workflows.batch_jobs import BatchJob, BatchKey, BatchRow, BatchSetup

_MAX_NAME_LENGTH = 60
_NAME_CHECKSUM_DIGITS = 6
_RUN_CHECKSUM_DIGITS = 10


def _safe_name(text: str) -> str:
    """Turn `text` into a part of a file name. Different texts get different names, and none leaves its folder."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", text)[:_MAX_NAME_LENGTH]
    if text and plain == text:
        return plain
    return f"{plain}-{fingerprint(text)[:_NAME_CHECKSUM_DIGITS]}"


def _checksum(setup: BatchSetup, data: Catchment) -> str:
    """Return a checksum of all that a result depends on. The code of a user's own classes counts too."""
    problem_options: dict[str, Json] = {name: str(value) for name, value in setup.scoring.items()}
    # These two count only where they are given.
    if setup.scoring["exclude"] is None:
        del problem_options["exclude"]
    if setup.scoring["months"] is None:
        del problem_options["months"]
    problem_options["priors"] = {name: plain_prior(prior) for name, prior in setup.priors.items()}
    problem_options["fixed"] = setup.fixed
    settings = [setup.model, setup.criterion, setup.method, problem_options, str(setup.validate), setup.seed]
    content = [
        to_plain(settings),
        user_source_code(setup.model),
        user_source_code(setup.criterion),
        data.time.to_numpy(),
        data.series(),
        data.area_km2,
        __version__,
        *setup.bands,
    ]
    return fingerprint(content)[:_RUN_CHECKSUM_DIGITS]


def result_path(key: BatchKey, setup: BatchSetup, data: Catchment) -> str:
    """Return the path of a run's result, relative to the batch's folder. Other data or settings give another path."""
    name = f"{_safe_name(key.model)}-{_safe_name(key.criterion)}-{_checksum(setup, data)}"
    return f"runs/{_safe_name(key.catchment)}/{name}.nc"


def save_run(path: Path, row: BatchRow, content: bytes) -> None:
    """Write a result's `content` to `path`, and then its `row` beside it.

    The row comes second and names the size of the result, so a run that was cut short counts as missing.
    """
    write_file(path, content)
    write_file(path.with_suffix(".json"), json.dumps({"row": row, "bytes": len(content)}))


def _saved_row(path: Path) -> BatchRow | None:
    """Return the row that `save_run` wrote for `path`, or None unless both of its files are there and whole."""
    try:
        saved = json.loads(path.with_suffix(".json").read_text())
        return dict(saved["row"]) if saved["bytes"] == path.stat().st_size else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def earlier_row(folder: Path, job: BatchJob, is_default_method: bool) -> BatchRow | None:
    """Return the row of a `job` whose result is already in the batch's `folder`, or None if it has yet to run.

    If the user named no method, a run by `de` counts too, since an earlier release chose that for scores.
    """
    paths = [job.path]
    if is_default_method and type(job.setup.method) is DENewton:
        paths.append(result_path(job.key, replace(job.setup, method=DE()), job.data))
    for path in paths:
        if row := _saved_row(folder / path):
            return row | {"result": path}
    return None
