"""The PyTorch and JAX operations. `framework` says what one must offer, and the rest use only that."""
