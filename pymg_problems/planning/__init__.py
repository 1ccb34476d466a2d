"""Planning on a network: where to connect, what to switch, and how to set taps and shunts."""
