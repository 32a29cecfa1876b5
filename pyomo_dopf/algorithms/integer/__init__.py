"""Release-and-fix, for linked blocks with integer variables."""
