"""Frames, text and the render command."""

import itertools

import gymnasium
import naive
import numpy as np
import pytest
from helpers import days, play_day
from hypothesis import given, settings
from PIL import Image, ImageColor

from av_gym._render import palette
from av_gym._render.frame import HEIGHT, WIDTH
from av_gym._render.journal import Request, Trip

DAY = [[0, 1, 3, 3, 3, 9], [0, 6, 6, 0, 0, 9], [2, 5, 5, 5, 6, 1]]


def test_a_vehicle_moves_one_block_a_minute_through_its_legs():
    trip = Trip(Request(10, (1, 3), (3, 3), 9), (1, 1), (1, 1), 2, 2, 8)
    assert [trip.whereabouts(minute) for minute in range(10, 18)] == [
        ((1, 1), 0), ((1, 2), 0), ((1, 3), 1), ((2, 3), 1), ((3, 3), 2), ((3, 2), 2), ((3, 1), 2), ((2, 1), 2),
    ]  # fmt: skip


@settings(max_examples=40)
@given(days(booking=False).filter(lambda day: day[0].grid))
def test_every_scene_accounts_for_every_vehicle(day):
    scenario, requests = day
    env = gymnasium.make("AVDispatch-v0", scenario=scenario, render_mode="rgb_array")

    def look(_):
        scene = env._batch.journal.scene(env._batch.simulator, 0)
        assert sum(scene.idle.values()) + len(scene.trips) == sum(scenario.vehicles)
        for trip in scene.trips:
            path = [trip.whereabouts(trip.request.minute + t)[0] for t in range(trip.loop + 1)]
            assert (path[0], path[-1]) == (trip.start, trip.end)
            assert max(itertools.starmap(naive.distance, itertools.pairwise(path))) <= 1
        return 1

    play_day(env, look, options={"requests": requests})
    look(None)
    assert env.render().shape == (HEIGHT, WIDTH, 3)


def test_text_shows_the_state():
    env = gymnasium.make("AVFleet-v0", render_mode="ansi")
    env.reset(options={"requests": DAY})
    env.step(1)
    env.step(0)
    lines = env.render().splitlines()
    assert lines[0] == "minute 2 of 600  cost 58  served 1  rejected 1  unreachable 0"
    assert lines[2].split() == [".", "[12]", ".", "r", ".", "[12]", "."]
    assert lines[6].split() == [".", "[12]", ".", ".", ":", "[12]O", "D"]
    assert lines[7].split()[-2:] == [":", "x"]
    assert lines[9].endswith(": 0 0 0 0 0 1")


def test_a_rejection_is_marked_in_its_block():
    def marks(action):
        env = gymnasium.make("AVFleet-v0", render_mode="rgb_array")
        env.reset(options={"requests": DAY})
        env.step(1)
        env.step(action)
        return (env.render()[374:426, 330:382] == ImageColor.getrgb(palette.VERMILION)).all(axis=2).sum()

    assert marks(0) > 10
    assert marks(1) == 0


def test_the_window_shows_the_frame():
    from av_gym._render.window import pygame

    shown, drawn = (gymnasium.make("AVFleet-v0", render_mode=mode) for mode in ("human", "rgb_array"))
    for env in (shown, drawn):
        env.reset(seed=0)
        env.step(1)
    np.testing.assert_array_equal(pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1), drawn.render())
    shown.close()
    assert not pygame.display.get_init()


@pytest.mark.parametrize(
    "settings", [[], ["--demand", 0.001], ["--scenario", "commute", "--after-trip", "stay"]], ids=str
)
def test_gif_has_a_frame_a_minute_and_a_panel_a_policy(cli, settings):
    cli("render", "--out", "day.gif", "--start", 30, "--frames", 5, *settings)
    with Image.open("day.gif") as gif:
        assert (gif.n_frames, gif.size) == (5, (2 * WIDTH, HEIGHT))


def test_render_refuses_what_it_cannot_draw(cli):
    assert "not 3" in cli.error("render", "--out", "a.gif", *["--policy", "heuristic"] * 3)
    assert "--start" in cli.error("render", "--out", "a.gif", "--start", 600)
    assert ".gif" in cli.error("render", "--out", "a.mp4")
