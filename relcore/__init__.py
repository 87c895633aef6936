"""Small failure probabilities, P[g(X) ≤ 0], by adaptive importance sampling."""

import lazy_loader

# The public names stand in __init__.pyi and load at first use, so that a worker starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
