"""What an AutoKernel stands for on some data.

`recipe` lists the `terms`, each with its `coordinates`, which suit the `geometry` of
the rows. `recipe_space` is where the search looks, and where it starts again.
"""
