"""The files that instruments save and users bring."""
