"""The one compiled call behind every environment's reset and step."""

import numpy as np

from av_gym._jit import Compiled
from av_gym._sim.kernel import advance, begin_day, collect_reward, decide
from av_gym._sim.observe import observe
from av_gym._sim.tables import DECIDING, HOLD, OVER, START, City, State


@Compiled
def step_days(
    city: City, state: State, actions: np.ndarray, observations: np.ndarray, rewards: np.ndarray, over: np.ndarray
) -> int:
    """Give each day its action (or START, or HOLD), fill the outputs, and return how many days are over."""
    ended = 0
    for env in range(len(actions)):
        day, action = state.days[env], actions[env]
        dawn = action == START
        playing = (action >= 0) & (day.status == DECIDING)
        if dawn:
            begin_day(city, state, env)
        elif playing:
            decide(city, state, env, action)
        elif action != HOLD:
            day.status = OVER
        if dawn | playing:
            advance(city, state, env, dawn)
        rewards[env] = collect_reward(city, state, env) if action >= 0 else 0.0
        over[env] = day.status == OVER
        ended += day.status == OVER
        observe(city, state, env, observations[env])
    return ended
