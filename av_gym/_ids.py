"""The environments' ids."""

from av_gym._checks import one_of

FLEET, DISPATCH, REBALANCE = "AVFleet-v0", "AVDispatch-v0", "AVRebalance-v0"
DEFAULT_INTERVAL = 5  # minutes between the steps of AVRebalance-v0
OBSERVATIONS = ("features", "grid")


def check_env_id(env_id: object) -> str:
    return one_of("environment", str(env_id).removeprefix("av_gym:"), (FLEET, DISPATCH, REBALANCE))
