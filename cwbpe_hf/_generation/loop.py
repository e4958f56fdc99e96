"""A causal model paired with a session or a trajectory."""

from __future__ import annotations

from typing import Any

from .._core.protocols import CausalModel
from .._episodes.rows import refuse_images
from .._episodes.trajectory import Trajectory
from .._text.public import IncrementalSession


class GenerationLoop:
    """Runs `model.generate` on a session or a trajectory, and keeps the KV cache from one call to
    the next. You may edit the session or the trajectory between calls. It needs torch.
    """

    __slots__ = ("__weakref__", "_turns")

    def __init__(self, model: CausalModel, session: IncrementalSession | Trajectory) -> None:
        if not isinstance(session, (IncrementalSession, Trajectory)):
            name = type(session).__name__
            raise TypeError(f"expected an IncrementalSession or a Trajectory, not {name}")
        if not hasattr(model, "generate"):
            raise TypeError(f"{type(model).__name__} has no generate(); use a causal model")
        if getattr(model.config, "is_encoder_decoder", False):
            raise ValueError(
                f"{type(model).__name__} is an encoder-decoder model, which does not continue its"
                " input; use a causal model"
            )
        if isinstance(session, Trajectory):
            refuse_images(session.images, "a GenerationLoop")

        from .turns import Turns

        self._turns = Turns(model, session)

    def generate(self, *, heal: bool = False, **kwargs: Any) -> str:
        """Appends what the model generates, and returns the text that was added.

        `kwargs` go to `model.generate`. With `heal`, the model chooses the last tokens of the
        prompt again, so that it can complete an unfinished word. The prompt's text stays as it is.
        """
        return self._turns.run(heal, kwargs)

    @property
    def reused(self) -> int:
        """How many ids the last call found in the KV cache, and did not compute again."""
        return self._turns.reused
