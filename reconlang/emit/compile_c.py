"""Builds NAME.pyx in the current folder. Run as a script, to keep setuptools out of the user's process."""

import sys


def main(name: str, *flags: str) -> None:
    from Cython.Compiler.Main import compile as translate
    from setuptools import Extension, setup

    sys.setrecursionlimit(10_000)
    if translate(f"{name}.pyx").num_errors:
        raise SystemExit("Cython could not translate the generated module")
    extension = Extension(name, [f"{name}.c"], extra_compile_args=list(flags))
    setup(name=name, ext_modules=[extension], script_args=["--quiet", "build_ext", "--inplace"])


if __name__ == "__main__":
    main(*sys.argv[1:])
