"""The physics that ties injections to flows, one class a form."""
