"""Roles made from other roles, with no address of their own."""
