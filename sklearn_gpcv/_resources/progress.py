"""The progress bar."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Takes the name of the loss, its current value, and the number of steps done.
Report = Callable[[str, float, int], None]


def silent(name: str, loss: float, steps: int) -> None:
    """Report nothing."""


@contextmanager
def progress(
    verbose: int, unit: str = "evaluations", total: int | None = None
) -> Iterator[Report]:
    """Show a bar, in a terminal or a notebook, if `verbose`."""
    if not verbose:
        yield silent
        return
    with warnings.catch_warnings():
        # In a notebook with no widgets tqdm warns, and then draws a text bar.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    with tqdm(desc="Fitting", unit=f" {unit}", total=total) as bar:

        def report(name: str, loss: float, steps: int) -> None:
            bar.set_postfix_str(f"{name} loss={loss:.5g}", refresh=False)
            bar.update(steps)

        yield report
