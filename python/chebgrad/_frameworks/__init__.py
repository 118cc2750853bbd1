"""The PyTorch and JAX operations. The recurrences are written once, against `framework`."""
