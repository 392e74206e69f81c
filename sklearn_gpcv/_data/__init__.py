"""What a fit works on: `observations` in their own units, `training` in the model's.

`target` and `warp` lie between the two. `trend` is the basis of a mean function.
"""
