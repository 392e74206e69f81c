"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec

#: Takes the name of a loss and its value, or a stage and None; then the steps done.
Report = Callable[[str, float | None, int], None]


def silent(name: str, loss: float | None, steps: int) -> None:
    """Report nothing."""


@contextmanager
def progress(
    verbose: int, unit: str = "evaluations", total: int | None = None
) -> Iterator[Report]:
    """Show a bar, in a terminal or a notebook, if `verbose`."""
    if not verbose:
        yield silent
        return
    # In a notebook with no widgets, tqdm.auto would warn before it drew a text bar.
    tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm
    with tqdm(desc="Fitting", unit=f" {unit}", total=total) as bar:
        last = ""

        def report(name: str, loss: float | None, steps: int) -> None:
            nonlocal last
            if loss is None:
                bar.set_postfix_str(", ".join(filter(None, [last, name])))
            else:
                bar.set_postfix_str(last := f"{name} loss={loss:.5g}", refresh=False)
            bar.update(steps)

        yield report
