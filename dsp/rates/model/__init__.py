"""What a link presents to its detector."""
