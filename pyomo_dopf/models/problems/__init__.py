"""What is decided, whatever the form of the network and whoever owns its parts."""
