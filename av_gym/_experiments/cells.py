"""Cells: one policy on one scenario. Sweeps and the study compute them in parallel, and each only once."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import av_gym
from av_gym._evaluation import scores
from av_gym._evaluation.play import play
from av_gym._files import check_format, holds_files, read_json, write_json
from av_gym._parallel import Workers
from av_gym._policies.agent import Agent
from av_gym._policies.loading import NAMES, load_policy
from av_gym._policies.tuning import TUNED, tuned_rule
from av_gym._scenario.days import day_seeds
from av_gym._scenario.derived import fingerprint
from av_gym._scenario.scenario import Scenario
from av_gym._sim.simulator import day_costs

FORMAT = 1


class Cell(NamedTuple):
    scenario: Scenario
    policy: str | Agent  # an agent travels with its weights, so that a worker needs no access to its folder
    days: int
    seed: int
    effort: float = 1.0  # of a tuned rule's tuning

    @property
    def key(self) -> str:
        policy = self.policy
        if isinstance(policy, Agent):
            policy = hashlib.sha256(
                b"".join(policy.arrays[name].tobytes() for name in sorted(policy.arrays))
            ).hexdigest()
        what = (av_gym.__version__, fingerprint(self.scenario), policy, self.days, self.seed, self.effort)
        return hashlib.sha256(repr(what).encode()).hexdigest()[:20]


def portable(policy: str) -> str | Agent:
    loaded = None if policy in NAMES else load_policy(policy)
    return loaded if isinstance(loaded, Agent) else policy


def compute(cell: Cell) -> dict[str, Any]:
    if cell.policy in TUNED:
        policy: Any = tuned_rule(str(cell.policy), cell.scenario, cell.effort)
    else:
        policy = load_policy(cell.policy, cell.scenario)
    days = play(policy, cell.scenario, day_seeds(cell.seed, cell.days))
    return {"note": policy.note, "means": scores.means(days, cell.scenario), "day_costs": day_costs(days).tolist()}


def compute_all(cells: Sequence[Cell], store: Path, workers: Workers, what: str) -> list[dict[str, Any]]:
    """Each cell's result. Results are kept in `store` as they finish, and taken from there if present."""
    keys = [cell.key for cell in cells]
    results = {}
    for key in set(keys):
        if (path := store / f"{key}.json").is_file():
            results[key] = read_json(path)
            check_format(path, results[key].get("format"), FORMAT)
    missing = list({key: cell for key, cell in zip(keys, cells, strict=True) if key not in results}.items())
    for index, result in workers.each(compute, [(cell,) for _, cell in missing], what):
        key = missing[index][0]
        results[key] = result
        write_json(store / f"{key}.json", {"format": FORMAT, **result})
    return [results[key] for key in keys]


def result_columns(result: dict[str, Any], baseline: dict[str, Any]) -> dict[str, Any]:
    """A cell as CSV columns."""
    saving = scores.paired_saving(np.array(result["day_costs"]), np.array(baseline["day_costs"]))
    low, high = saving["saving_ci95"] or (None, None)
    paired = {"saving_pct": saving["saving_pct"], "saving_ci95_low": low, "saving_ci95_high": high}
    return {"days": len(result["day_costs"]), **result["means"], **paired, "note": result["note"], "format": FORMAT}


def claim_folder(folder: Path, name: str, definition: dict[str, Any], overwrite: bool) -> Path:
    """Take a new folder, or one in which the same job was begun. Returns where its cells are stored."""
    marker, definition = folder / f"{name}.json", {"format": FORMAT, **definition}
    if holds_files(folder) and not overwrite and not (marker.is_file() and read_json(marker) == definition):
        raise ValueError(f"{folder} holds something other than this {name}; choose another --out, or pass --overwrite")
    if overwrite and marker.is_file():
        for stale in (folder / "cells").glob("*.json"):
            stale.unlink()
    write_json(marker, definition)
    return folder / "cells"
