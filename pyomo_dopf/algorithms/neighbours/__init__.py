"""The steps in which an agent hears only from those that share its links: ATC and APP."""
