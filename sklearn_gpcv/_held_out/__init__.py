"""The second map, K -> held-out (residual, variance), and its adjoint.

`splits` says which rows are held out together, and picks the cheaper exact route for
each split. `exact` follows those routes. `local` predicts each row from a few
neighbours instead, and `rolling` from the rows before it in time.
"""

from .exact import predict_held_out
from .local import Local, predict_last
from .rolling import Origins, predict_rolling
from .splits import (
    HeldOut,
    Plan,
    Splits,
    draw_splits,
    restrict,
    splits_from_labels,
    undoubted,
)
