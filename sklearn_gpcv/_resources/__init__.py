"""What a fit may use: memory, cores, scratch space and the screen."""
