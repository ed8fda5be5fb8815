"""What the single, vector and Stable-Baselines3 environments share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import logger, spaces
from gymnasium.error import ResetNeeded

from av_gym import _checks as checks
from av_gym._render.journal import Journal
from av_gym._scenario.days import FOLLOWING_DAYS, MAX_SEED, check_seed
from av_gym._scenario.scenario import Scenario
from av_gym._scenario.storage import ScenarioLike, load_scenario
from av_gym._sim import features, state_planes
from av_gym._sim.simulator import MAX_ENVS, Simulator, Writable, summarise
from av_gym._sim.snapshot import Snapshot, take_snapshot
from av_gym._sim.stepping import first_wrong
from av_gym._sim.tables import COST, DAY, HOLD, SHAPED, START

RENDER_MODES = ("human", "rgb_array", "ansi")
RENDER_FPS = 8
_DAY_FIELDS = DAY.names or ()
_REWARDS = {"cost": COST, "shaped": SHAPED}


class EnvBatch(Writable):
    """A batch of environments. `candidates` is None for AVFleet-v0."""

    watch: Callable[[Simulator, np.ndarray], None] | None = None  # sees each decision on a request before it is taken

    def __init__(
        self,
        count: int,
        candidates: int | None,
        /,
        scenario: ScenarioLike = "patient",
        observation: str = "features",
        reward: str = "cost",
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        if "candidates" in overrides:
            raise ValueError("AVFleet-v0 takes no candidates; use AVDispatch-v0 to choose the depot")
        self.grid = checks.one_of("observation", observation, ("features", "grid")) == "grid"
        self._reward = _REWARDS[checks.one_of("reward", reward, _REWARDS)]
        self.render_mode = (
            render_mode if render_mode is None else checks.one_of("render_mode", render_mode, RENDER_MODES)
        )
        self.count, self.dispatching = checks.whole("num_envs", count, 1, MAX_ENVS), candidates is not None
        self._candidates = 1 if candidates is None else candidates
        self._open(load_scenario(scenario, **overrides))
        self._step_limit = (
            0 if max_episode_steps is None else checks.whole("max_episode_steps", max_episode_steps, 1, 2**62)
        )
        self._steps = np.zeros(self.count, np.int64)
        self._seeded = np.zeros(self.count, bool)
        self._window_open = False

    def _open(self, scenario: Scenario) -> None:
        """Build all that depends on the scenario. A refusal changes nothing."""
        simulator = Simulator(scenario, self.count, self._candidates, self._reward)
        low, high = state_planes.bounds(scenario, self.count) if self.grid else features.bounds(simulator.candidates)
        self._adopt(simulator)
        self.observation_space = spaces.Box(low, high, dtype=np.float32)
        self.action_space: spaces.Space = spaces.Discrete(self.choices)

    def _adopt(self, simulator: Simulator) -> None:
        self.scenario, self.simulator, self.choices = simulator.scenario, simulator, simulator.candidates + 1
        # Only a picture needs to know each vehicle's trip.
        self.journal = Journal(self.count) if self.render_mode else None
        self.started = False

    def change_scenario(self, scenario: Scenario) -> None:
        following = self.simulator.state.days["next_seed"]
        self._open(scenario)
        self.simulator.seed(slice(None), following)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        if self.journal is not None:
            self.journal.record(self.simulator, actions)
        if self.watch is not None:
            self.watch(self.simulator, actions)
        result = self.simulator.step(actions)
        return (state_planes.observe(self.simulator), *result[1:]) if self.grid else result

    def step_or_start(
        self, actions: np.ndarray, starting: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """Step, except where the mask `starting` begins the next day instead."""
        if self._step_limit:
            self._steps[starting] = -1
        return self._step(actions, starting)

    def _step(self, actions: np.ndarray, starting: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        actions = actions.copy()
        actions[starting] = START
        return self.step(actions)

    def count_step(self) -> tuple[np.ndarray, bool]:
        """Which envs have now reached `max_episode_steps`, and whether any has."""
        if not self._step_limit:
            return np.zeros(self.count, bool), False
        self._steps += 1
        truncated = self._steps >= self._step_limit
        return truncated, bool(truncated.any())

    def start(self, envs: np.ndarray) -> np.ndarray:
        """Begin the next day where the mask `envs` is set, and return every observation."""
        self._steps[envs], self.started = 0, True
        return self._start(envs)

    def _start(self, envs: np.ndarray) -> np.ndarray:
        return self.step(np.where(envs, np.int64(START), np.int64(HOLD)))[0]

    def reset(
        self,
        envs: np.ndarray,
        seeds: Sequence[int | None],
        options: Sequence[Mapping[str, Any] | None],
        random: np.random.Generator,
    ) -> np.ndarray:
        """Check everything, then start `envs`. An env that never had a seed draws one from `random`."""
        chosen = np.flatnonzero(envs).tolist()
        checked = {env: check_seed(seeds[env]) for env in chosen if seeds[env] is not None}
        days: dict[int, tuple[np.ndarray, list[int]]] = {}
        for env in chosen:
            if own := options[env]:
                checks.known_keys("reset option", own, ["requests"])
                if id(own) not in days:
                    days[id(own)] = self.simulator.prepare_requests(own["requests"]), []
                days[id(own)][1].append(env)
        for day, players in days.values():
            self.simulator.give(players, day)
        self.simulator.seed(np.array(list(checked), int), np.array(list(checked.values()), np.uint64))
        self._seeded[list(checked)] = True
        if (fresh := envs & ~self._seeded).any():
            self.simulator.seed(fresh, _random_seeds(random, int(fresh.sum())))
            self._seeded |= fresh
        return self.start(envs)

    def redraw(self, seed: int | None) -> None:
        self.require_reset("redraw")
        if seed is None:
            # Not the env's own generator: copies of an env share its state, and would redraw alike.
            seeds = _random_seeds(np.random.default_rng(), self.count)
        else:
            seeds = np.array([(check_seed(seed) + i) & MAX_SEED for i in range(self.count)], np.uint64)
        self.simulator.redraw(slice(None), seeds)

    def require_reset(self, call: str) -> None:
        if not self.started:
            raise ResetNeeded(f"call reset() before {call}()")

    def check_actions(self, actions: Any) -> np.ndarray:
        """A batch of actions as the kernel takes it. A column is accepted; nothing is broadcast."""
        batch = np.asarray(actions)
        if batch.shape != (self.count,) and batch.shape != (self.count, 1):
            raise ValueError(f"actions must have shape ({self.count},), one for each env, not {batch.shape}")
        if batch.dtype.kind not in "iub":
            raise ValueError(f"actions must be integers, not {batch.dtype}: {checks.shown(batch)}")
        batch = batch.astype(np.int64).ravel()
        if (env := first_wrong.run(batch, self.choices)) >= 0:
            raise ValueError(f"env {env}: {self.wrong_action(batch[env])}")
        return batch

    def wrong_action(self, action: object) -> str:
        accepted = f"1 to {self.choices - 1} (a candidate depot)" if self.dispatching else "1 (accept)"
        return f"action must be the integer 0 (reject) or {accepted}, not {checks.shown(action)}"

    def final_info(self, env: int) -> dict[str, Any]:
        day = dict(zip(_DAY_FIELDS, self.simulator.state.days.item(env), strict=True))
        return {"day": summarise(day), "masked_actions": day["masked"]} if self.dispatching else {"day": summarise(day)}

    def snapshot(self, env: int) -> Snapshot:
        self.require_reset("snapshot")
        return take_snapshot(self.simulator, env)

    def render(self, env: int) -> Any:
        if self.journal is None:
            logger.warn("render() needs a render_mode: pass one of %s to make()", ", ".join(RENDER_MODES))
            return None
        self.require_reset("render")
        scene = self.journal.scene(self.simulator, env)
        if self.render_mode == "ansi":
            from av_gym._render.text import draw_text

            return draw_text(scene)
        from av_gym._render.frame import draw_frame

        frame = np.array(draw_frame({"AV Gym": scene}))
        if self.render_mode == "rgb_array":
            return frame
        from av_gym._render import window

        self._window_open = True
        window.show(frame, RENDER_FPS)
        return None

    def close(self) -> None:
        if self._window_open:
            from av_gym._render import window

            self._window_open = False
            window.close()


def _random_seeds(random: np.random.Generator, count: int) -> np.ndarray:
    return random.integers(FOLLOWING_DAYS, MAX_SEED, count, np.uint64, endpoint=True)
