"""Shows frames in a window."""

import os
from functools import cache

import numpy as np

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
import pygame


@cache
def _clock() -> pygame.time.Clock:
    return pygame.time.Clock()


def show(frame: np.ndarray, fps: int) -> None:
    size = (frame.shape[1], frame.shape[0])
    screen = pygame.display.get_surface() if pygame.display.get_init() else None
    if screen is None or screen.get_size() != size:
        pygame.display.init()
        pygame.display.set_caption("AV Gym")
        screen = pygame.display.set_mode(size)
    screen.blit(pygame.surfarray.make_surface(frame.swapaxes(0, 1)), (0, 0))
    pygame.event.pump()
    pygame.display.flip()
    _clock().tick(fps)


def close() -> None:
    pygame.display.quit()
