"""What the kernels are made of: packs of walkers, functions of packs, and the compiler."""
