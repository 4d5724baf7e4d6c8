"""What the packages offer in their `__all__`, with their arguments.

At a release, freeze them: python -m tests.released.surface > tests/released/release-N.txt
"""

import importlib
import inspect
from pathlib import Path

import emgnet

PACKAGE = Path(emgnet.__file__).parent


def public(name):
    return not name.startswith("_")


def arguments(function):
    """As in a signature, without types, and with `=` for a default: `(a, b=, *, c=)`."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return ""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...) for p in parameters
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "")


def line(place, value):
    """`place`, and the arguments of a class, function or method of the package."""
    ours = callable(value) and str(getattr(value, "__module__", "")).startswith("emgnet")
    return place + arguments(value) if ours and hasattr(value, "__qualname__") else place


def member_of(cls, name):
    found = inspect.getattr_static(cls, name)
    return getattr(found, "__func__", found)


def surface():
    """Lines such as `emgnet.runtime:Stream.push(self, chunk)`."""
    for path in sorted(PACKAGE.rglob("__init__.py")):
        module = importlib.import_module(".".join(path.parent.relative_to(PACKAGE.parent).parts))
        for name in vars(module).get("__all__", ()):
            value = getattr(module, name)
            yield line(f"{module.__name__}:{name}", value)
            if inspect.isclass(value) and value.__module__.startswith("emgnet"):
                for member in filter(public, vars(value)):
                    yield line(f"{module.__name__}:{name}.{member}", member_of(value, member))


if __name__ == "__main__":
    print(*surface(), sep="\n")
