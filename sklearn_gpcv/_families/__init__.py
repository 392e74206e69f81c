"""How each family of kernels computes one tile of K, and that tile's derivatives.

scikit-learn's `eval_gradient` builds an (n, n, q) tensor and copies it in every Sum
and Product. Here each kernel is handled by its `Family`. `structure` finds that, and
answers questions about a whole kernel.
"""
