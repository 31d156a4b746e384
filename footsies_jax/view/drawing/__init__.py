"""What a game looks like, as shapes and as pixels."""
