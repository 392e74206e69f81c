"""How each family of kernels computes K and its derivatives, with no (n, n, q) tensor.

scikit-learn's `eval_gradient` builds that tensor, and copies it in every Sum and
Product. Here a kernel's `Family` turns it into `terms`, most of which the compiled
`loops` compute. `structure` finds the family, and answers questions about a kernel.
"""
