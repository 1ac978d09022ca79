"""A counted point, its scale, and the theory that it is compared with."""
