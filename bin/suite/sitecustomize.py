# Python loads this file by itself when its folder is on PYTHONPATH. It changes nothing until a script imports gradelib.
# Python 2 must be able to read it, since a Makefile may run that too.
import os
import sys


class GradelibFinder(object):
    """Finds gradelib as Python would, and adapts it before the script takes any name from it."""

    def find_spec(self, name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name.split(".")[-1] == "gradelib" else None
        if spec is None:
            return None
        execute = spec.loader.exec_module

        def execute_and_adapt(module):
            execute(module)
            import xv6_gradelib

            xv6_gradelib.adapt(module)

        spec.loader.exec_module = execute_and_adapt
        return spec


def run_shadowed_file():
    """Runs the sitecustomize that Python would have loaded in place of this one."""
    here = os.path.dirname(os.path.abspath(__file__))
    spec = PathFinder.find_spec("sitecustomize", [each for each in sys.path if os.path.abspath(each) != here])
    if spec is not None:
        spec.loader.exec_module(module_from_spec(spec))


if sys.version_info[0] >= 3:
    from importlib.machinery import PathFinder
    from importlib.util import module_from_spec

    sys.meta_path.insert(0, GradelibFinder())
    run_shadowed_file()
    if os.environ.pop("XV6_SUITE_CHANNEL", None):
        import xv6_grader

        xv6_grader.connect()
