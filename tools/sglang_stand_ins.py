"""Lets SGLang import the GPU and image libraries that it names on its way to serving text.

make_sglang_environment.py has this run at the start of that environment's Python. Only `import`
statements are answered. No module is registered, so transformers, which looks for a library before
it uses one, finds that these are missing.
"""

import builtins

ABSENT = {"sgl_kernel", "torchvision"}
# This module of SGLang's calls torchvision while it is imported.
IMAGES_ON_THE_GPU = "sglang.srt.multimodal.exact_gpu_image_preprocess"


class Absent(type):
    """Has every attribute, and can be a base class or an annotation, but cannot be called."""

    def __getattr__(cls, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return Absent(f"{cls.__name__}.{name}", (), {})

    def __call__(cls, *args, **kwargs):
        raise NotImplementedError(f"{cls.__name__} is not installed in this environment")


def import_or_stand_in(name, globals=None, locals=None, fromlist=(), level=0):
    if level == 0 and (name.partition(".")[0] in ABSENT or name == IMAGES_ON_THE_GPU):
        return Absent(name, (), {})
    return real_import(name, globals, locals, fromlist, level)


real_import, builtins.__import__ = builtins.__import__, import_or_stand_in
