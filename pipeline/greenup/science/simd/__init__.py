"""What the kernels are built from: sixteen pixels in one vector."""
