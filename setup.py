"""Only what pyproject.toml cannot say: the cffi extension and its compilers."""

from setuptools import setup
from setuptools.command.build_ext import build_ext


class BuildCore(build_ext):
    def build_extensions(self) -> None:
        # Without this, a user would first be told to install MSVC, and then see it fail.
        if self.compiler.compiler_type == "msvc":
            raise SystemExit(
                "cwbpe-hf cannot be built with MSVC. To get a wheel, which needs no compiler of"
                " your own, run this in its source folder:\n"
                "    pip install build cffi wheel ziglang\n"
                "    python tools/build_wheel.py windows\n"
                "Then install the file that it leaves in dist/."
            )
        super().build_extensions()


setup(
    cffi_modules=["csrc/build_extension.py:builder"],
    cmdclass={"build_ext": BuildCore},
)
