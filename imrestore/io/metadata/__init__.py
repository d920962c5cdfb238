"""What a page holds besides its pixels."""
