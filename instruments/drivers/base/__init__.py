"""What the drivers of one role share."""
