"""Only what pyproject.toml cannot say: the cffi extension and its abi3 tag."""

from setuptools import setup

setup(
    cffi_modules=["csrc/build_extension.py:builder"],
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
