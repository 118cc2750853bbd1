import pytest


@pytest.fixture(params=["Jax", "Torch"], ids=str.lower)
def fw(request):
    """A framework, with double precision allowed."""
    # Without --all neither need be installed.
    import frameworks
    import jax

    jax.config.update("jax_enable_x64", True)
    yield getattr(frameworks, request.param)
    jax.config.update("jax_enable_x64", False)
