"""`python -m tests.only_surface` is `rillwatch` with only what `pip install ".[surface]"` brings."""

import sys
from importlib.metadata import packages_distributions, requires

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def required(name, extras):
    """What a distribution asks for directly."""
    asked = map(Requirement, requires(name) or ())
    return [
        one
        for one in asked
        if not one.marker or any(one.marker.evaluate({"extra": x}) for x in {"", *extras})
    ]


def modules_of(distributions):
    names = set(map(canonicalize_name, distributions))
    return {
        module for module, own in packages_distributions().items() if names & set(map(canonicalize_name, own))
    }


class LeftOut:
    def __init__(self):
        brought, waiting = set(), [Requirement("rillwatch[surface]")]
        while waiting:
            if (one := waiting.pop()) not in brought:
                brought.add(one)
                waiting += required(one.name, one.extras)
        self.modules = packages_distributions().keys() - modules_of(one.name for one in brought)

    def find_spec(self, name, *_):
        if name in self.modules:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


if __name__ == "__main__":
    sys.meta_path.insert(0, LeftOut())
    from rillwatch import main

    main()
