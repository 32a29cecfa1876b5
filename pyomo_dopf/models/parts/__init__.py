"""What a problem is made of: each part declares its variables and its own constraints."""
