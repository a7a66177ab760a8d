"""The Simulation service: data whose truth is known."""
