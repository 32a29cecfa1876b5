"""Non-convex blocks around a centre."""
