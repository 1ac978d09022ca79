"""A run measures one DUT under one set of conditions. This finds out whether either has changed."""
