"""Tools that know nothing of Gaussian processes: arrays, BLAS, memory and threads."""
