"""Unit-commitment instances, their zones and their schedules."""
