"""Reads the image parts of messages, and hides the images from templates. We hold each image as it
was given, and never open or copy one."""

from __future__ import annotations

from typing import Any

# What a template gets in the place of an image. It must never reach the ids.
IMAGE = "image_5f0c9a"
_KEYS = ("image", "url", "path", "base64")  # where transformers' form of a part has its image
_Part = dict[str, Any]


def _has_type(part: Any, *kinds: str) -> bool:
    return isinstance(part, dict) and type(part.get("type")) is str and part["type"] in kinds


def is_image(part: Any) -> bool:
    return _has_type(part, "image", "image_url")


def image_of(part: _Part) -> Any:
    """Returns the part's image, URL or path, or None if it has none."""
    if part["type"] == "image_url":
        given = part.get("image_url")
        return given.get("url") if isinstance(given, dict) else given
    return next((part[key] for key in _KEYS if part.get(key) is not None), None)


def images_of(message: _Part) -> list[Any]:
    content = message.get("content")
    return list(map(image_of, filter(is_image, content))) if type(content) in (list, tuple) else []  # type: ignore[arg-type]


def _as_shown(part: Any) -> Any:
    """Returns one part of a message's content as a template gets it, with a fixed word in the place
    of an image.

    Like a processor, this turns OpenAI's form of an image into transformers'. It also drops a text
    part's keys that are None: Arrow gives every part every key, and many templates would take a
    text with an empty "image" for an image.
    """
    if _has_type(part, "image_url"):
        return {"type": "image", "url": IMAGE}
    if is_image(part):
        return part | {key: IMAGE for key in _KEYS if part.get(key) is not None}
    if _has_type(part, "text"):
        return {key: value for key, value in part.items() if value is not None}
    return part


def without_images(messages: list[_Part]) -> list[_Part]:
    """Returns the messages as a template gets them, with a fixed word for each image."""
    shown = []
    for message in messages:
        if type(content := message.get("content")) in (list, tuple):
            message = message | {"content": list(map(_as_shown, content))}  # type: ignore[arg-type]
        shown.append(message)
    return shown
