"""DreamDIA's network, which Search uses and Prediction trains, stores and serves."""
